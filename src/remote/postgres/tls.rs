//! TLS as libpq sets it up, with the same library, so that the two take and refuse the same certificates.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::ssl::{Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslVerifyMode, SslVersion};
use openssl::x509::X509;
use openssl::x509::verify::X509VerifyFlags;

use crate::error::{Error, Kind, Result, fail};
use crate::remote::address::Host;
use crate::remote::{Address, Environment};

fn unusable(file: &Path) -> impl Fn(openssl::error::ErrorStack) -> Error {
    move |stack| {
        let reason = stack.errors().first().and_then(openssl::error::Error::reason).unwrap_or("it cannot be read");
        Error::new(Kind::Invalid, format!("{}: {reason}", file.display())).hint("name a file in PEM format")
    }
}

fn protocol(name: &str) -> Option<SslVersion> {
    let all = [
        ("TLSv1", SslVersion::TLS1),
        ("TLSv1.1", SslVersion::TLS1_1),
        ("TLSv1.2", SslVersion::TLS1_2),
        ("TLSv1.3", SslVersion::TLS1_3),
    ];
    all.into_iter().find(|(known, _)| *known == name).map(|(_, version)| version)
}

pub fn mode_of(address: &Address) -> &str {
    match address.get("sslmode") {
        _ if address.get("sslrootcert") == "system" => "verify-full",
        "" => "prefer",
        mode => mode,
    }
}

/// Whatever the mode, a server is held to the root certificate if there is one.
fn trust(context: &mut SslContextBuilder, address: &Address, environment: &Environment) -> Result<()> {
    let file = |name, usual| address.file(name, usual, environment).filter(|file| file.exists());
    match (file("sslrootcert", ".postgresql/root.crt"), mode_of(address)) {
        (Some(roots), _) if address.get("sslrootcert") != "system" => {
            context.set_ca_file(&roots).map_err(unusable(&roots))?;
            let directory = Some(Path::new(address.get("sslcrldir"))).filter(|dir| !dir.as_os_str().is_empty());
            let list = file("sslcrl", ".postgresql/root.crl")
                .filter(|_| directory.is_none() || !address.get("sslcrl").is_empty());
            if (list.is_some() || directory.is_some())
                && context.load_verify_locations(list.as_deref(), directory).is_ok()
            {
                let flags = X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL;
                context.verify_param_mut().set_flags(flags).map_err(std::io::Error::from)?;
            }
        }
        (_, "verify-full") if ["", "system"].contains(&address.get("sslrootcert")) => {
            context.set_default_verify_paths().map_err(std::io::Error::from)?;
        }
        (_, mode @ ("verify-ca" | "verify-full")) => {
            fail!(Invalid, "{mode} needs the authority's certificate, which is not there"; "put it in ~/.postgresql/root.crt, or give sslrootcert")
        }
        _ => return Ok(()),
    }
    context.set_verify(SslVerifyMode::PEER);
    Ok(())
}

/// Gives the connection the user's own certificate, if there is one.
fn identify(context: &mut SslContextBuilder, address: &Address, environment: &Environment) -> Result<()> {
    let certificate = address.file("sslcert", ".postgresql/postgresql.crt", environment);
    let Some(certificate) = certificate.filter(|file| file.exists() && address.get("sslcertmode") != "disable") else {
        return Ok(());
    };
    context.set_certificate_chain_file(&certificate).map_err(unusable(&certificate))?;
    let file = address.file("sslkey", ".postgresql/postgresql.key", environment).unwrap_or_default();
    let shown = file.display();
    let Ok(found) = file.metadata() else {
        fail!(Invalid, "there is a client certificate, and its key {shown} is not there"; "put it there, or give sslkey")
    };
    if found.mode() & if found.uid() == 0 { 0o037 } else { 0o077 } != 0 {
        fail!(Invalid, "others can read the key {shown}"; "`chmod 600 {shown}`");
    }
    let bytes = std::fs::read(&file).map_err(|error| Error::from(error).about(&shown))?;
    let password = address.secret("sslpassword", environment).unwrap_or_default();
    let key = PKey::private_key_from_pem_passphrase(&bytes, password.as_bytes())
        .or_else(|_| PKey::private_key_from_der(&bytes));
    let Ok(key) = key else {
        fail!(Invalid, "the key {shown} cannot be read"; "give it in PEM format, with sslpassword if it has one")
    };
    context.set_private_key(&key).and_then(|()| context.check_private_key()).map_err(unusable(&file))
}

/// One connection's side of the handshake.
pub fn session(address: &Address, host: &Host, environment: &Environment) -> Result<Ssl> {
    let mut context = SslContext::builder(SslMethod::tls_client()).map_err(std::io::Error::from)?;
    context.set_mode(SslMode::AUTO_RETRY | SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::ENABLE_PARTIAL_WRITE);
    trust(&mut context, address, environment)?;
    identify(&mut context, address, environment)?;
    let finish = || {
        context
            .set_min_proto_version(protocol(address.get("ssl_min_protocol_version")).or(Some(SslVersion::TLS1_2)))?;
        context.set_max_proto_version(protocol(address.get("ssl_max_protocol_version")))?;
        let mut session = Ssl::new(&context.build())?;
        if address.get("sslsni") != "0" && !host.name.is_empty() && host.name.parse::<std::net::IpAddr>().is_err() {
            session.set_hostname(&host.name)?;
        }
        Ok::<_, std::io::Error>(session)
    };
    Ok(finish()?)
}

/// A `*` stands for the whole of the first part, and nothing else.
fn fits(pattern: &str, host: &str) -> bool {
    let rests = pattern.strip_prefix("*.").zip(host.split_once('.'));
    pattern.eq_ignore_ascii_case(host)
        || rests.is_some_and(|(wanted, (first, rest))| {
            !first.is_empty() && !wanted.is_empty() && wanted.eq_ignore_ascii_case(rest)
        })
}

/// The Common Name counts only if the certificate has no alternative name of the host's kind.
pub fn is_for(certificate: &X509, host: &str) -> bool {
    let octets = host.parse().ok().map(|address| match address {
        std::net::IpAddr::V4(address) => address.octets().to_vec(),
        std::net::IpAddr::V6(address) => address.octets().to_vec(),
    });
    let mut has_own_kind = false;
    for name in certificate.subject_alt_names().into_iter().flatten() {
        if name.dnsname().is_some_and(|name| fits(name, host))
            || (octets.is_some() && name.ipaddress() == octets.as_deref())
        {
            return true;
        }
        has_own_kind |= if octets.is_some() { name.ipaddress().is_some() } else { name.dnsname().is_some() };
    }
    let common = certificate.subject_name().entries_by_nid(Nid::COMMONNAME).next();
    !has_own_kind
        && common.is_some_and(|name| str::from_utf8(name.data().as_slice()).is_ok_and(|name| fits(name, host)))
}
