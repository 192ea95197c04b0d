//! `islet pair` and `phones`.

use super::{
    inputs::ConfigArg,
    output::{aligned, print},
    service::ask_running,
};
use crate::{
    config::DaemonSection,
    daemon::{INVITATION_LASTS, socket::Request},
    series::calendar::format_in,
    text::{duration, quoted},
};
use anyhow::{Context, Result, ensure};
use qrcode::{EcLevel, QrCode, render::unicode::Dense1x2};
use std::{
    io::IsTerminal,
    net::{Ipv4Addr, SocketAddr, UdpSocket},
};

#[derive(clap::Args)]
pub struct PairArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// What the events will call this phone
    name: String,
    /// The address at which the phone opens the page, if that is not the gateway's own
    #[arg(long)]
    url: Option<String>,
}

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// Take no more orders from this phone
    #[arg(long, value_name = "NAME")]
    revoke: Option<String>,
}

fn page_url(listen: SocketAddr) -> Result<String> {
    if listen.ip().is_loopback() {
        eprintln!(
            "note: only the gateway itself can open the page. For a phone, set daemon.listen to 0.0.0.0:{} and restart",
            listen.port()
        );
    }
    if !listen.ip().is_unspecified() {
        return Ok(format!("http://{listen}"));
    }
    // This sends nothing. It only asks which of the gateway's addresses leads to other networks.
    let route = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    route
        .connect((Ipv4Addr::new(192, 0, 2, 1), 9))
        .context("the gateway's address is not known; give it with --url")?;
    Ok(format!("http://{}:{}", route.local_addr()?.ip(), listen.port()))
}

/// White on black whatever the terminal's own colours are.
fn as_qr_code(link: &str) -> Result<String> {
    let code = QrCode::with_error_correction_level(link, EcLevel::L).context("--url is too long")?;
    let picture = code.render::<Dense1x2>().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build();
    let (begin, end) = if std::io::stdout().is_terminal() { ("\x1b[97;40m", "\x1b[0m") } else { ("", "") };
    Ok(picture.lines().map(|line| format!("{begin}{line}{end}\n")).collect())
}

pub fn pair(args: PairArgs) -> Result<()> {
    let url = args.url.map_or_else(|| page_url(DaemonSection::load_alone(&args.config.config)?.listen), Ok)?;
    ensure!(url.starts_with("http://") || url.starts_with("https://"), "--url must begin with http:// or https://");
    let code: String = ask_running(&args.config, &Request::InvitePhone { name: args.name })?;
    // A browser sends what follows the # to no server, so no proxy can log it.
    let link = format!("{}/#pair={code}", url.trim_end_matches('/'));
    print(format!(
        "{}{link}\nOpen this on the phone within {}. It works once, and whoever opens it can start the genset.",
        as_qr_code(&link)?,
        duration(INVITATION_LASTS.as_secs_f64())
    ))
}

pub fn list(args: ListArgs) -> Result<()> {
    if let Some(name) = args.revoke {
        ask_running::<()>(&args.config, &Request::RevokePhone { name: name.clone() })?;
        return print(format!("{} can send no more orders. Those that it has sent still stand.", quoted(&name)));
    }
    let phones: Vec<(String, i64)> = ask_running(&args.config, &Request::ListPhones)?;
    if phones.is_empty() {
        return print("No phone is paired.");
    }
    let zone = args.config.load().map_or(jiff::tz::TimeZone::UTC, |config| config.plant.zone);
    let mut rows = vec![vec!["phone".to_owned(), "paired".to_owned()]];
    rows.extend(phones.iter().map(|(name, paired_s)| vec![quoted(name), format_in(*paired_s, &zone)]));
    print(aligned(&rows, |_| true))
}
