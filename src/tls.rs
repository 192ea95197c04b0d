//! Whom a TLS connection trusts.

use anyhow::{Context, Result, anyhow, ensure};
use std::{path::Path, sync::Arc};
use tokio_rustls::{
    TlsConnector,
    rustls::{
        self, CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
        client::{
            WebPkiServerVerifier,
            danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        },
        pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
    },
};

/// A GX and many home brokers sign their own certificate, for no name that a site uses. So a certificate that is in
/// `ca_file` itself is trusted as it is; the server must still prove that it holds the key.
#[derive(Debug)]
struct Verifier {
    pinned: Vec<CertificateDer<'static>>,
    usual: Arc<WebPkiServerVerifier>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.pinned.iter().any(|pinned| pinned == own) {
            return Ok(ServerCertVerified::assertion());
        }
        self.usual.verify_server_cert(own, intermediates, name, ocsp, now).map_err(|error| match error {
            // That is how a certificate that signs itself is refused.
            rustls::Error::InvalidCertificate(CertificateError::Other(_)) => CertificateError::UnknownIssuer.into(),
            error => error,
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls12_signature(message, own, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls13_signature(message, own, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

pub fn certificates_in(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let read = || {
        let bytes = crate::text::read_bytes(path, 1)?;
        let certificates: Vec<_> = CertificateDer::pem_slice_iter(&bytes).collect::<Result<_, _>>()?;
        ensure!(!certificates.is_empty(), "it holds no certificate in PEM form");
        Ok(certificates)
    };
    read().with_context(|| format!("ca_file {}", path.display()))
}

pub fn connector(ca_file: Option<&Path>) -> Result<TlsConnector> {
    let pinned = ca_file.map_or(Ok(Vec::new()), certificates_in)?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(if ca_file.is_some() {
        pinned.clone()
    } else {
        rustls_native_certs::load_native_certs().certs
    });
    #[allow(deprecated, reason = "ring has no post-quantum exchange, but cross-builds with a plain C compiler")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
        .build()
        .map_err(|_| anyhow!("no usable certificate authority was found; set ca_file, or install ca-certificates"))?;
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let config = builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier { pinned, usual }))
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}
