//! Fetches http(s) and s3 URLs into temporary files, which readers can then read twice and seek in.

use std::sync::Arc;

use elastigres_types::{Error, Result, SqlState};
use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::io::AsyncWriteExt;
use url::Url;

use super::access::File;

/// Unless one of these is set, S3 is read anonymously, so that the instance's metadata service is
/// never tried by default.
const CREDENTIAL_VARIABLES: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

/// `None` if `location` is a local path.
pub(super) async fn fetch(location: &str) -> Result<Option<Vec<File>>> {
    let Some((scheme, rest)) = location.split_once("://") else {
        return Ok(None);
    };
    let hint = match &*scheme.to_ascii_lowercase() {
        "http" | "https" => return fetch_http(location).await.map(|file| Some(vec![file])),
        "s3" | "s3a" | "s3n" => return fetch_s3(rest).await.map(Some),
        "hdfs" | "webhdfs" => {
            "Copy the files out with `hdfs dfs -get`, or serve them over http or s3."
        }
        _ => "Give a path, or an http, https or s3 URL.",
    };
    Err(Error::new(
        SqlState::FeatureNotSupported,
        format!("{scheme}:// URLs are not supported"),
    )
    .with_hint(hint))
}

/// A URL without its login and query, either of which may be a secret.
pub(super) fn without_secrets(location: &str) -> String {
    let Some(mut url) = Url::parse(location)
        .ok()
        .filter(|url| url.scheme().starts_with("http"))
    else {
        return location.to_owned();
    };
    let _ = (url.set_username(""), url.set_password(None));
    url.set_query(None);
    url.into()
}

async fn fetch_http(location: &str) -> Result<File> {
    Url::parse(location).map_err(|error| {
        Error::new(
            SqlState::InvalidParameterValue,
            format!("the URL cannot be read: {error}"),
        )
        .with_hint("Write it as https://host/path.")
    })?;
    let name = without_secrets(location);
    let store = HttpBuilder::new()
        .with_url(location)
        .with_client_options(client_options())
        .with_retry(retries())
        .build();
    download(
        &store.map_err(|error| failure(&name, &error))?,
        &Path::default(),
        name,
    )
    .await
}

async fn fetch_s3(bucket_and_key: &str) -> Result<Vec<File>> {
    let (bucket, key) = bucket_and_key
        .split_once('/')
        .unwrap_or((bucket_and_key, ""));
    let name = format!("s3://{bucket_and_key}");
    let is_anonymous = CREDENTIAL_VARIABLES
        .iter()
        .all(|variable| std::env::var_os(variable).is_none());
    let builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_skip_signature(is_anonymous);
    let store = builder
        .with_client_options(client_options())
        .with_retry(retries())
        .build()
        .map_err(|error| failure(&name, &error))?;
    let path = |text: &str| Path::parse(text).map_err(|error| failure(&name, &error.into()));

    let pattern = glob::Pattern::new(key)
        .ok()
        .filter(|_| key.contains(['*', '?', '[']));
    if pattern.is_none() && !key.is_empty() && !key.ends_with('/') {
        match download(&store, &path(key)?, name.clone()).await {
            Err(error) if error.state() == SqlState::UndefinedFile => {}
            file => return Ok(vec![file?]),
        }
    }
    let folder = key.split_once(['*', '?', '[']).map_or(key, |(fixed, _)| {
        fixed.rsplit_once('/').map_or("", |(folder, _)| folder)
    });
    let listed: Vec<_> = store
        .list(Some(&path(folder)?))
        .try_collect()
        .await
        .map_err(|error| failure(&name, &error))?;
    let options = glob::MatchOptions {
        require_literal_separator: true,
        ..glob::MatchOptions::new()
    };
    let mut files = Vec::new();
    for object in listed {
        let is_data = object.size > 0
            && object
                .location
                .filename()
                .is_some_and(|name| !name.starts_with(['.', '_']));
        if is_data
            && pattern
                .as_ref()
                .is_none_or(|pattern| pattern.matches_with(object.location.as_ref(), options))
        {
            files.push(
                download(
                    &store,
                    &object.location,
                    format!("s3://{bucket}/{}", object.location),
                )
                .await?,
            );
        }
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    if files.is_empty() {
        return Err(Error::new(
            SqlState::UndefinedFile,
            format!("no object matches \"{name}\""),
        )
        .with_hint("Check the bucket and the key."));
    }
    Ok(files)
}

async fn download(store: &dyn ObjectStore, path: &Path, name: String) -> Result<File> {
    let no_room = |error: std::io::Error| {
        Error::new(
            SqlState::IoError,
            format!("could not keep a copy of \"{name}\": {error}"),
        )
        .with_hint("TMPDIR must have room for the file.")
    };
    let mut chunks = store
        .get(path)
        .await
        .map_err(|error| failure(&name, &error))?
        .into_stream();
    let (copy, kept) = tempfile::NamedTempFile::new()
        .map_err(no_room)?
        .into_parts();
    let mut copy = tokio::fs::File::from_std(copy);
    while let Some(chunk) = chunks
        .try_next()
        .await
        .map_err(|error| failure(&name, &error))?
    {
        copy.write_all(&chunk).await.map_err(no_room)?;
    }
    copy.flush().await.map_err(no_room)?;
    Ok(File {
        name,
        path: kept.to_path_buf(),
        _copy: Some(Arc::new(kept)),
    })
}

/// Turns off the default timeout, which would limit a whole download, however large.
fn client_options() -> ClientOptions {
    ClientOptions::new()
        .with_allow_http(true)
        .with_timeout_disabled()
}

fn retries() -> RetryConfig {
    RetryConfig {
        max_retries: 3,
        ..RetryConfig::default()
    }
}

/// Only the innermost cause is quoted, since the outer ones hold the whole URL.
fn failure(name: &str, error: &object_store::Error) -> Error {
    let root = std::iter::successors(Some(error as &dyn std::error::Error), |error| {
        error.source()
    })
    .last()
    .map(ToString::to_string);
    let (state, cause, hint) = match error {
        object_store::Error::NotFound { .. } => (
            SqlState::UndefinedFile,
            "it was not found".to_owned(),
            "Check the URL.",
        ),
        object_store::Error::PermissionDenied { .. }
        | object_store::Error::Unauthenticated { .. } => (
            SqlState::InsufficientPrivilege,
            "access was denied".to_owned(),
            "For s3, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY where elastigres runs.",
        ),
        _ => (
            SqlState::IoError,
            root.filter(|root| !root.contains("://"))
                .unwrap_or_else(|| "the request failed".to_owned()),
            "Check the URL, and for s3 AWS_REGION and AWS_ENDPOINT. \
             A web server must state the file's length.",
        ),
    };
    Error::new(state, format!("could not fetch \"{name}\": {cause}")).with_hint(hint)
}
