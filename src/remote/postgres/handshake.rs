//! Putting TLS under a connection, once the server has agreed to that.

use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use futures_util::future::LocalBoxFuture;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_openssl::SslStream;
use tokio_postgres::Socket;
use tokio_postgres::tls::{ChannelBinding, MakeTlsConnect, TlsConnect, TlsStream};

use super::tls;
use crate::error::{Error, Result, fail};
use crate::remote::address::Host;
use crate::remote::{Address, Environment};

#[derive(Clone, Copy)]
pub struct Handshake<'a> {
    pub address: &'a Address,
    pub host: &'a Host,
    pub environment: &'a Environment,
    /// Set once the server has agreed.
    pub has_begun: &'a AtomicBool,
}

impl<'a> MakeTlsConnect<Socket> for Handshake<'a> {
    type Stream = Encrypted;
    type TlsConnect = Handshake<'a>;
    type Error = Error;

    fn make_tls_connect(&mut self, _: &str) -> Result<Self> {
        Ok(*self)
    }
}

impl<'a> TlsConnect<Socket> for Handshake<'a> {
    type Stream = Encrypted;
    type Error = Error;
    type Future = LocalBoxFuture<'a, Result<Encrypted>>;

    fn connect(self, socket: Socket) -> Self::Future {
        self.has_begun.store(true, Ordering::Relaxed);
        Box::pin(async move {
            let session = tls::session(self.address, self.host, self.environment)?;
            let mut stream = SslStream::new(session, socket).map_err(io::Error::from)?;
            if let Err(error) = Pin::new(&mut stream).connect().await {
                let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
                let verdict = stream.ssl().verify_result().error_string();
                match reason.map_or(error.to_string(), String::from).as_str() {
                    "certificate verify failed" => fail!(
                        Invalid, "its certificate is refused: {verdict}";
                        "sslrootcert and sslcrl, or root.crt and root.crl in ~/.postgresql, say which are trusted"
                    ),
                    reason => fail!(Invalid, "{reason}"),
                }
            }
            let name = &self.host.name;
            let is_named =
                || stream.ssl().peer_certificate().is_some_and(|certificate| tls::is_for(&certificate, name));
            if tls::mode_of(self.address) == "verify-full" && !is_named() {
                fail!(Invalid, "its certificate is not for the host {name:?}"; "give the host by the name that is in its certificate");
            }
            Ok(Encrypted(stream))
        })
    }
}

pub struct Encrypted(SslStream<Socket>);

impl TlsStream for Encrypted {
    /// As RFC 5929 has it: the certificate's digest, by its own algorithm unless that is a weak one.
    fn channel_binding(&self) -> ChannelBinding {
        let digest = || {
            let certificate = self.0.ssl().peer_certificate()?;
            let algorithm = match certificate.signature_algorithm().object().nid().signature_algorithms()?.digest {
                Nid::MD5 | Nid::SHA1 => MessageDigest::sha256(),
                other => MessageDigest::from_nid(other)?,
            };
            certificate.digest(algorithm).ok()
        };
        digest().map_or_else(ChannelBinding::none, |digest| ChannelBinding::tls_server_end_point(digest.to_vec()))
    }
}

impl AsyncRead for Encrypted {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for Encrypted {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
