//! The certificate that the server or a worker shows.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::Failure;
use crate::config::Tls;
use crate::config::values::read;

/// A certificate and its key, known to belong together.
pub(crate) struct Identity {
    pub(crate) certificate_pem: Vec<u8>,
    pub(crate) key_pem: Vec<u8>,
    pub(crate) config: Arc<ServerConfig>,
}

impl Identity {
    pub(crate) fn load(tls: &Tls) -> Result<Option<Self>, Failure> {
        let (certificate_file, key_file) = match (&tls.cert_file, &tls.key_file) {
            (None, None) => return Ok(None),
            (Some(certificate), Some(key)) => (certificate, key),
            _ => {
                return Err(
                    "TLS needs both a certificate and a key: --tls-cert and --tls-key".to_owned(),
                );
            }
        };
        let (certificate_pem, key_pem) = (
            read("the TLS certificate", certificate_file)?,
            read("the TLS key", key_file)?,
        );
        let (certificate_file, key_file) = (certificate_file.display(), key_file.display());
        let chain = CertificateDer::pem_slice_iter(&certificate_pem)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|chain| !chain.is_empty());
        let chain = chain.ok_or_else(|| format!("{certificate_file} holds no PEM certificate"))?;
        let key = PrivateKeyDer::from_pem_slice(&key_pem)
            .map_err(|_| format!("{key_file} holds no PEM private key without a passphrase"))?;
        #[expect(
            deprecated,
            reason = "the rest of the binary uses ring, which needs no C++ toolchain"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let mut config = ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                format!(
                    "the TLS key {key_file} does not go with \
                     the certificate {certificate_file}: {error}"
                )
            })?;
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Some(Self {
            certificate_pem,
            key_pem,
            config: Arc::new(config),
        }))
    }
}
