//! Sorts elasticsearch-hadoop's `es.*` settings into those for the connection, reads and writes.

use std::collections::BTreeMap;
use std::time::Duration;

use elastigres_cluster::{Auth, ClusterConfig, Secret};
use elastigres_settings::Settings;
use elastigres_types::Result;

use crate::place::{Entries, Entry, Warnings, read_text};

const CONNECTION: [&str; 12] = [
    "es.nodes",
    "es.port",
    "es.nodes.path.prefix",
    "es.net.http.auth.user",
    "es.net.http.auth.pass",
    "es.net.ssl",
    "es.net.ssl.cert.allow.self.signed",
    "es.net.ssl.truststore.location",
    "es.net.ssl.truststore.pass",
    "es.net.ssl.truststore.type",
    "es.http.timeout",
    "es.http.retries",
];
const HEADER: &str = "es.net.http.header.";
const METADATA: [&str; 3] = [
    "es.read.metadata",
    "es.read.metadata.field",
    "es.read.metadata.version",
];

/// Settings that only tune how elasticsearch-hadoop finds nodes and splits its work.
const MEANINGLESS: [&str; 18] = [
    "es.nodes.wan.only",
    "es.nodes.discovery",
    "es.nodes.client.only",
    "es.nodes.data.only",
    "es.nodes.ingest.only",
    "es.nodes.resolve.hostname",
    "es.net.ssl.protocol",
    "es.action.heart.beat.lead",
    "es.input.max.docs.per.partition",
    "es.input.use.sliced.partitions",
    "es.index.read.missing.as.empty",
    "es.index.read.allow.red.status",
    "es.read.field.validate.presence",
    "es.field.read.validate.presence",
    "es.read.unmapped.fields.ignore",
    "es.batch.write.retry.policy",
    "es.batch.write.retry.limit",
    "es.mapping.id.extractor.class",
];

#[derive(Debug, Clone)]
pub(crate) struct EsSettings {
    pub cluster: ClusterConfig,
    /// The engine's settings for reads and for writes.
    pub reads: BTreeMap<String, String>,
    pub writes: BTreeMap<String, String>,
    /// The name of a column with each document's `_id` and the like.
    pub metadata_column: Option<String>,
}

impl EsSettings {
    /// Reads the settings. Where elasticsearch-hadoop's default differs from ours, its default
    /// applies.
    pub(crate) fn read(entries: &Entries, warnings: &mut Warnings) -> Result<Self> {
        let owned = |(key, value): (&str, &str)| (key.to_owned(), value.to_owned());
        let has_metadata = flag(entries, METADATA[0])?;
        let mut settings = Self {
            cluster: cluster(entries)?,
            reads: [("es.read.field.empty.as.null", "on")].map(owned).into(),
            writes: [
                ("elastigres.schemaless", "on"),
                ("es.write.operation", "index"),
                ("es.spark.dataframe.write.null", "off"),
            ]
            .map(owned)
            .into(),
            metadata_column: has_metadata.then(|| {
                entries
                    .get(METADATA[1])
                    .map_or("_metadata", |entry| &entry.text)
                    .to_owned()
            }),
        };
        for (key, entry) in entries
            .iter()
            .filter(|(key, _)| !is_about_the_connection(key) && !METADATA.contains(&key.as_str()))
        {
            if let Some((key, value)) = engine_setting(key, entry, warnings)? {
                let is_read = [
                    "es.read.",
                    "es.scroll.",
                    "es.query",
                    "es.mapping.date.rich",
                    "elastigres.pushdown",
                ]
                .iter()
                .any(|start| key.starts_with(start));
                if is_read {
                    &mut settings.reads
                } else {
                    &mut settings.writes
                }
                .insert(key, value);
            }
        }
        Ok(settings)
    }

    /// Replaces the file's cluster with the command line's. The file's login stays, unless the
    /// command line has one too.
    pub(crate) fn redirect(&mut self, cluster: &ClusterConfig) {
        self.cluster.urls.clone_from(&cluster.urls);
        if cluster.auth != Auth::None || cluster.urls.iter().any(|url| url.contains('@')) {
            self.cluster.auth = cluster.auth.clone();
        }
        self.cluster.ca_file = cluster.ca_file.clone().or(self.cluster.ca_file.take());
        self.cluster.verify_ssl &= cluster.verify_ssl;
    }
}

/// Checks a setting, and gives its name and value for the engine. `None` if it has no meaning here.
pub(crate) fn engine_setting(
    key: &str,
    entry: &Entry,
    warnings: &mut Warnings,
) -> Result<Option<(String, String)>> {
    if MEANINGLESS.contains(&key) || !(key.starts_with("es.") || key.starts_with("elastigres.")) {
        warnings.ignore(key, &entry.place);
        return Ok(None);
    }
    let key = key.replace("es.field.read.", "es.read.field.");
    if !Settings::names().any(|known| known == key) {
        let hint = elastigres_types::near_miss(&key, Settings::names().chain(CONNECTION)).map_or(
            "It might change the data, so it cannot be ignored. \
             docs/migrating.md lists the settings."
                .to_owned(),
            |near| format!("Perhaps you meant {near}."),
        );
        return Err(entry.place.unsupported(&hint));
    }
    let value = match entry.text.trim() {
        file if key == "es.query" && !file.is_empty() && !file.starts_with(['?', '{']) => {
            read_text(file.trim_start_matches("file://").as_ref())
                .map_err(|error| entry.place.blame(error))?
        }
        value => value.to_owned(),
    };
    Settings::default()
        .set(&key, &value)
        .map_err(|error| entry.place.blame(error))?;
    Ok(Some((key, value)))
}

pub(crate) fn is_about_the_connection(key: &str) -> bool {
    CONNECTION.contains(&key)
        || [HEADER, "es.net.proxy.", "es.net.ssl.keystore."]
            .iter()
            .any(|start| key.starts_with(start))
}

pub(crate) fn cluster(entries: &Entries) -> Result<ClusterConfig> {
    let text = |key: &str| {
        entries
            .get(key)
            .map(|entry| entry.text.trim())
            .filter(|text| !text.is_empty())
    };
    if let Some(entry) = ["es.net.ssl.keystore.location", "es.net.proxy.socks.host"]
        .into_iter()
        .find_map(|key| entries.get(key))
    {
        return Err(entry.place.unsupported(
            "Client certificates and SOCKS are not available. Use a \
             password or an API key, and an HTTP proxy.",
        ));
    }
    let mut cluster = ClusterConfig {
        urls: node_urls(entries)?,
        verify_ssl: !flag(entries, "es.net.ssl.cert.allow.self.signed")?,
        ..ClusterConfig::default()
    };
    if let Some(user) = text("es.net.http.auth.user") {
        let password = entries
            .get("es.net.http.auth.pass")
            .map_or("", |entry| &entry.text);
        cluster.auth = Auth::Basic {
            user: user.to_owned(),
            password: Secret::new(password),
        };
    }
    cluster.ca_file = text("es.net.ssl.truststore.location")
        .map(|file| file.trim_start_matches("file://").into());
    cluster.headers = entries
        .iter()
        .filter_map(|(key, entry)| {
            Some((
                key.strip_prefix(HEADER)?.to_owned(),
                Secret::new(&entry.text),
            ))
        })
        .collect();
    cluster.read_timeout = entries
        .get("es.http.timeout")
        .map_or(Ok(Duration::from_secs(60)), duration)?;
    cluster.retries = entries
        .get("es.http.retries")
        .map_or(Ok(cluster.retries), Entry::number)?;
    cluster.proxy = ["https", "http"].into_iter().find_map(|kind| {
        let part = |name| text(&format!("es.net.proxy.{kind}.{name}"));
        let encoded = |name| {
            part(name)
                .unwrap_or_default()
                .bytes()
                .map(|byte| format!("%{byte:02X}"))
                .collect::<String>()
        };
        let login = part("user")
            .map(|_| format!("{}:{}@", encoded("user"), encoded("pass")))
            .unwrap_or_default();
        Some(Secret::new(format!(
            "http://{login}{}:{}",
            part("host")?,
            part("port").unwrap_or("80")
        )))
    });
    Ok(cluster)
}

fn node_urls(entries: &Entries) -> Result<Vec<String>> {
    let scheme = if flag(entries, "es.net.ssl")? {
        "https"
    } else {
        "http"
    };
    let port: u16 = entries.get("es.port").map_or(Ok(9200), Entry::number)?;
    let prefix = entries
        .get("es.nodes.path.prefix")
        .map_or("", |entry| entry.text.trim_matches('/'));
    let url = |node: &str| {
        let (scheme, address) = node
            .trim()
            .trim_end_matches('/')
            .split_once("://")
            .unwrap_or((scheme, node.trim()));
        let has_port = address.contains('/')
            || address
                .rsplit_once(':')
                .is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        if has_port {
            format!("{scheme}://{address}/{prefix}")
        } else {
            format!("{scheme}://{address}:{port}/{prefix}")
        }
    };
    Ok(entries
        .get("es.nodes")
        .map_or("localhost", |entry| &entry.text)
        .split(',')
        .map(url)
        .collect())
}

fn flag(entries: &Entries, key: &str) -> Result<bool> {
    entries.get(key).map_or(Ok(false), Entry::flag)
}

/// A number without a unit means milliseconds.
fn duration(entry: &Entry) -> Result<Duration> {
    let units = [
        ("ms", 1),
        ("s", 1000),
        ("m", 60_000),
        ("h", 3_600_000),
        ("", 1),
    ];
    let millis = units.into_iter().find_map(|(unit, size)| {
        entry
            .text
            .trim()
            .strip_suffix(unit)?
            .parse::<u64>()
            .ok()?
            .checked_mul(size)
    });
    millis
        .filter(|millis| *millis > 0)
        .map(Duration::from_millis)
        .ok_or_else(|| {
            entry
                .place
                .error("it is not a time", "Give one such as 30s or 2m.")
        })
}
