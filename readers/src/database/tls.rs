//! Certificate checks for each `sslmode`.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use super::location::{Location, Tls};

/// The certificate authorities to trust: those in `ca_file`, or else the system's.
pub(super) fn authorities(location: &Location) -> Result<Vec<CertificateDer<'static>>, String> {
    match &location.ca_file {
        _ if location.tls < Tls::VerifyAuthority => Ok(Vec::new()),
        None => Ok(rustls_native_certs::load_native_certs().certs),
        Some(path) => {
            let certificates = CertificateDer::pem_file_iter(path)
                .and_then(Iterator::collect::<Result<Vec<_>, _>>);
            certificates
                .ok()
                .filter(|found| !found.is_empty())
                .ok_or_else(|| format!("{} is not a readable PEM certificate", path.display()))
        }
    }
}

pub(super) fn client_config(location: &Location) -> Result<ClientConfig, String> {
    #[expect(
        deprecated,
        reason = "the rest of the binary uses ring, which needs no C++ toolchain"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities(location)?);
    let chain = (location.tls >= Tls::VerifyAuthority).then(|| {
        WebPkiServerVerifier::builder_with_provider(roots.into(), Arc::clone(&provider)).build()
    });
    let verifier = Verifier {
        chain: chain.transpose().map_err(|error| error.to_string())?,
        checks_name: location.tls == Tls::VerifyFull,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    Ok(builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

#[derive(Debug)]
struct Verifier {
    /// `None` takes any certificate, as `prefer` and `require` do.
    chain: Option<Arc<WebPkiServerVerifier>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self
            .chain
            .as_ref()
            .map(|chain| chain.verify_server_cert(certificate, intermediates, name, ocsp, now))
        {
            None => Ok(ServerCertVerified::assertion()),
            // The verifier checks the name last, so this error means that the chain is valid.
            Some(Err(Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            ))) if !self.checks_name => Ok(ServerCertVerified::assertion()),
            Some(outcome) => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
