//! TLS as libpq's `sslmode` asks for it.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::error::{Error, Kind, Result, fail};
use crate::remote::address::{Address, Environment};

#[derive(Debug)]
struct Verifier {
    /// With none, the connection is encrypted and the server is not identified.
    roots: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

type Checked<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Checked<ServerCertVerified> {
        if let Some(roots) = &self.roots {
            let parsed = own.try_into()?;
            let mut anchors = RootCertStore::empty();
            anchors.add_parsable_certificates(roots.iter().cloned());
            // A self-signed certificate may be given as its own root.
            if !roots.contains(own) {
                verify_server_cert_signed_by_trust_anchor(&parsed, &anchors, chain, now, self.algorithms.all)?;
            }
            self.checks_name.then(|| verify_server_name(&parsed, name)).transpose()?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Checked<HandshakeSignatureValid> {
        verify_tls12_signature(message, own, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Checked<HandshakeSignatureValid> {
        verify_tls13_signature(message, own, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// ring has no post-quantum key exchange, which rustls warns of. It builds with a C compiler alone, and quickly.
#[allow(deprecated)]
pub fn provider() -> rustls::crypto::CryptoProvider {
    ring::default_provider()
}

fn unusable(what: impl std::fmt::Display, error: impl std::fmt::Display) -> Error {
    Error::new(Kind::Invalid, format!("{what}: {error}")).hint("name a file in PEM format by its whole path")
}

fn certificates(file: &std::path::Path) -> Result<Vec<CertificateDer<'static>>> {
    CertificateDer::pem_file_iter(file).and_then(Iterator::collect).map_err(|error| unusable(file.display(), error))
}

pub fn connector(address: &Address, environment: &Environment) -> Result<(SslMode, MakeRustlsConnect)> {
    let named = address.get("sslmode");
    let roots = address.file("sslrootcert", ".postgresql/root.crt", environment);
    let uses_system = address.get("sslrootcert") == "system";
    let (mode, verifies) = match named {
        // A Unix socket is never encrypted.
        _ if address.get("host").starts_with('/') => (SslMode::Disable, false),
        "disable" => (SslMode::Disable, false),
        "verify-ca" | "verify-full" => (SslMode::Require, true),
        _ if uses_system => (SslMode::Require, true),
        "" | "allow" | "prefer" => (SslMode::Prefer, false),
        "require" => (SslMode::Require, roots.is_some()),
        _ => {
            fail!(Usage, "{named:?} is not an sslmode"; "use disable, allow, prefer, require, verify-ca or verify-full")
        }
    };
    let roots = match roots.filter(|_| !uses_system) {
        _ if !verifies => None,
        Some(file) => Some(certificates(&file)?),
        None if uses_system || named == "verify-full" => Some(rustls_native_certs::load_native_certs().certs),
        None => {
            fail!(Invalid, "verify-ca needs the authority's certificate"; "put it in ~/.postgresql/root.crt, or give sslrootcert")
        }
    };
    let provider = Arc::new(provider());
    let verifier = Verifier {
        roots,
        checks_name: named == "verify-full" || uses_system,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| unusable("TLS", error))?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let own = address.file("sslcert", ".postgresql/postgresql.crt", environment).zip(address.file(
        "sslkey",
        ".postgresql/postgresql.key",
        environment,
    ));
    let config = match own {
        Some((certificate, key)) => {
            let secret = PrivateKeyDer::from_pem_file(&key).map_err(|error| unusable(key.display(), error))?;
            builder
                .with_client_auth_cert(certificates(&certificate)?, secret)
                .map_err(|error| unusable(key.display(), error))?
        }
        None => builder.with_no_client_auth(),
    };
    Ok((mode, MakeRustlsConnect::new(config)))
}
