//! The certificates of a source's `ca_file`.

use reqwest::Certificate;

use crate::{ClusterConfig, Error, Result};

const JKS_MAGIC: [u8; 4] = [0xfe, 0xed, 0xfe, 0xed];

pub(crate) fn certificates(config: &ClusterConfig) -> Result<Vec<Certificate>> {
    let Some(bytes) = bytes(config)? else {
        return Ok(Vec::new());
    };
    let found = match bytes.strip_prefix(&JKS_MAGIC) {
        Some(store) => key_store(store),
        None => Certificate::from_pem_bundle(&bytes).ok(),
    };
    found.filter(|found| !found.is_empty()).ok_or_else(|| {
        invalid(
            config,
            "it holds no PEM certificate, and is no JKS store. \
             `keytool -list -rfc -keystore FILE` prints a PKCS12 store as PEM",
        )
    })
}

pub(crate) fn bytes(config: &ClusterConfig) -> Result<Option<Vec<u8>>> {
    match &config.ca_file {
        Some(path) => std::fs::read(path)
            .map(Some)
            .map_err(|error| invalid(config, &error.to_string())),
        None => Ok(config.ca_bytes.clone()),
    }
}

fn invalid(config: &ClusterConfig, why: &str) -> Error {
    Error::Config(format!(
        "ca_file {}: {why}",
        config.ca_file.clone().unwrap_or_default().display()
    ))
}

/// A JKS store keeps its certificates in the clear, so its password is not needed.
fn key_store(store: &[u8]) -> Option<Vec<Certificate>> {
    const PRIVATE_KEY: usize = 1;
    let mut store = Fields(store);
    let (version, entries) = (store.number(4)?, store.number(4)?);
    let mut certificates = Vec::new();
    for _ in 0..entries {
        let (kind, _alias, _created) = (store.number(4)?, store.counted(2)?, store.number(8)?);
        let chain = if kind == PRIVATE_KEY {
            store.counted(4).and_then(|_key| store.number(4))?
        } else {
            1
        };
        for _ in 0..chain {
            if version > 1 {
                let _certificate_type = store.counted(2)?;
            }
            let der = store.counted(4)?;
            if kind != PRIVATE_KEY {
                certificates.push(Certificate::from_der(der).ok()?);
            }
        }
    }
    Some(certificates)
}

/// What is left of a file of big-endian fields.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn number(&mut self, width: usize) -> Option<usize> {
        Some(
            self.0
                .split_off(..width)?
                .iter()
                .fold(0, |number, byte| number << 8 | usize::from(*byte)),
        )
    }

    fn counted(&mut self, width: usize) -> Option<&'a [u8]> {
        let length = self.number(width)?;
        self.0.split_off(..length)
    }
}
