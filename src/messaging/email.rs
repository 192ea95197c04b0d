//! A message as plain-text e-mail.

use super::{Email, PATIENCE, Security, settings::secret_in};
use crate::{control::supervisor::people::Message, tls};
use anyhow::{Context, Result, anyhow};
use lettre::{
    SmtpTransport, Transport,
    message::header::ContentType,
    transport::smtp::{
        authentication::Credentials,
        client::{Certificate, CertificateStore, Tls, TlsParameters},
    },
};
use std::path::Path;

fn trust(host: &str, ca_file: Option<&Path>) -> Result<TlsParameters> {
    let mut trust = TlsParameters::builder(host.into());
    for certificate in ca_file.map_or(Ok(Vec::new()), tls::certificates_in)? {
        trust = trust
            .certificate_store(CertificateStore::None)
            .add_root_certificate(Certificate::from_der(certificate.to_vec())?);
    }
    Ok(trust.build_rustls()?)
}

pub fn transport(email: &Email, ca_file: Option<&Path>) -> Result<SmtpTransport> {
    let (host, port) = email.server.rsplit_once(':').context("the server has no port")?;
    let host = host.trim_matches(['[', ']']);
    let security = match email.security {
        Security::Starttls => Tls::Required(trust(host, ca_file)?),
        Security::Tls => Tls::Wrapper(trust(host, ca_file)?),
        Security::None => Tls::None,
    };
    let mut transport =
        SmtpTransport::builder_dangerous(host).port(port.parse()?).tls(security).timeout(Some(PATIENCE));
    if let (Some(username), Some(path)) = (&email.username, &email.password_file) {
        transport = transport.credentials(Credentials::new(username.clone(), secret_in(path)?));
    }
    Ok(transport.build())
}

pub fn send(email: &Email, message: &Message, ca_file: Option<&Path>) -> Result<()> {
    let mut letter = lettre::Message::builder().from(email.from.parse()?).subject(&message.title).message_id(None);
    for address in &email.to {
        letter = letter.to(address.parse()?);
    }
    let letter = letter.header(ContentType::TEXT_PLAIN).body(message.text.clone())?;
    let sent = transport(email, ca_file)?.send(&letter);
    // The server's own words are part of the error.
    let in_short = |error: String| error.chars().take(200).filter(|letter| !letter.is_control()).collect::<String>();
    sent.map(drop).map_err(|error| anyhow!("{}: {}", email.server, in_short(error.to_string())))
}
