//! Which HSS to connect to, and as which application server. The configuration fills in what the flags omit.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};

use super::advice;
use super::link::{Link, Sender};
use crate::cli::status;
use crate::cli::tls::Tls;
use crate::config::{ApplicationServer, Config};
use crate::diameter::{Client, ClientSettings, Endpoint};
use crate::sh::{self, Dialect, Operation, Origin, Reference};

const HEADING: &str = "Diameter";
const LOOPBACK: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

#[derive(clap::Args)]
pub struct PeerArgs {
    /// The HSS or relay, as tcp://, tls:// or sctp://HOST:PORT [default: from diameter.listen]
    #[arg(long, value_name = "URL", help_heading = HEADING)]
    connect: Option<Endpoint>,
    /// The application server to be [default: a suitable one of the configuration]
    #[arg(long, value_name = "HOST", help_heading = HEADING)]
    origin_host: Option<String>,
    /// Its realm [default: diameter.origin-realm; with --connect, the host's domain]
    #[arg(long, value_name = "REALM", help_heading = HEADING)]
    origin_realm: Option<String>,
    /// The HSS behind a relay [default: none is sent]
    #[arg(long, value_name = "HOST", help_heading = HEADING)]
    destination_host: Option<String>,
    /// The HSS's realm [default: that of the peer]
    #[arg(long, value_name = "REALM", help_heading = HEADING)]
    destination_realm: Option<String>,
    /// How long to wait for the link, and for each answer
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = duration, help_heading = HEADING)]
    pub answer_timeout: Duration,
    /// Print a redirect (3006) instead of following it
    #[arg(long, help_heading = HEADING)]
    no_redirect: bool,
    #[command(flatten)]
    tls: Tls,
}

/// As in `500ms` or `2min`; a bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = seconds.or_else(|| humantime::parse_duration(text).ok());
    time.filter(|time| time.as_secs() <= u32::MAX.into()).ok_or_else(|| "use a time such as 500ms, 30s or 2h".into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Pull,
    Update,
    Subscribe,
    /// Subscribe, and stay for the notifications.
    Listen,
}

impl PeerArgs {
    pub async fn connect(&self, config: &Config, purpose: Purpose, references: &[u32]) -> anyhow::Result<Link> {
        let endpoint = self.endpoint(config)?;
        let host = match &self.origin_host {
            Some(host) => host.clone(),
            None => self.choose_host(config, &endpoint, purpose, references).await?,
        };
        let domain = host.split_once('.').map(|(_, domain)| domain).filter(|_| self.connect.is_some());
        let realm = self.origin_realm.as_deref().or(domain).unwrap_or(&config.diameter.origin_realm).to_owned();
        let (origin, tls) = (Origin { host, realm }, self.tls.client(config, &endpoint)?);
        ensure!(
            tls.is_none() || self.tls.has_certificate() || self.connect.is_some(),
            "{endpoint} needs the application server's certificate; give --tls-certificate, --tls-key and --origin-host"
        );
        let settings = ClientSettings { tls, ..sh::client::settings(&origin, self.answer_timeout) };
        let (client, pnrs) = Client::connect(&endpoint, &settings)
            .await
            .map_err(|error| anyhow!("{error}\n  {}", advice::on_connect_error(&error, &endpoint, &origin.host)))?;
        let destination_realm = self.destination_realm.clone().unwrap_or_else(|| client.peer_realm().to_owned());
        let destination_host = self.destination_host.clone();
        let redirect_settings = (!self.no_redirect).then_some(settings);
        Ok(Link { sender: Sender { client, origin, destination_host, destination_realm }, pnrs, redirect_settings })
    }

    /// The first listener, preferring TLS if and only if there is a certificate.
    fn endpoint(&self, config: &Config) -> anyhow::Result<Endpoint> {
        let listeners = config.diameter.listen.iter();
        let listener = listeners.min_by_key(|listener| listener.is_tls() != self.tls.has_certificate());
        let endpoint = self.connect.clone().or_else(|| listener.map(Endpoint::to_local));
        endpoint.context("diameter.listen is empty; give --connect tcp://HOST:PORT")
    }

    /// A server is not notified of its own update, so writers take the first in the list and subscribers the last.
    /// A server that is connected is avoided, because its notifications could come to our link instead.
    async fn choose_host(
        &self,
        config: &Config,
        endpoint: &Endpoint,
        purpose: Purpose,
        references: &[u32],
    ) -> anyhow::Result<String> {
        // `subscribe --unsubscribe` must choose the same server as `subscribe` did.
        let is_fixed = purpose == Purpose::Subscribe || self.connect.is_some();
        let linked = if is_fixed { Vec::new() } else { linked_hosts(config).await };
        let is_linked = |server: &ApplicationServer| linked.iter().any(|host| host.eq_ignore_ascii_case(&server.host));
        let mut servers: Vec<_> = config.application_servers.iter().collect();
        if matches!(purpose, Purpose::Subscribe | Purpose::Listen) {
            servers.reverse();
        }
        let drawbacks = |server: &&ApplicationServer| {
            (!is_admitted(server, endpoint), !is_allowed(server, purpose, references), is_linked(server))
        };
        let server = servers.into_iter().min_by_key(drawbacks);
        let server = server.context("the configuration has no [[application-server]] to act as; give --origin-host")?;
        if is_linked(server) {
            eprintln!(
                "note: acting as {}, which already has a link: its notifications may come here, and it gets none \
                 for an update made here. Add an [[application-server]] for tools, or give --origin-host.",
                server.host
            );
        }
        Ok(server.host.clone())
    }
}

async fn linked_hosts(config: &Config) -> Vec<String> {
    let Ok(url) = status::configured(config) else { return Vec::new() };
    let peers = status::fetch(&url, Duration::from_secs(3)).await.map(|(status, _)| status.diameter.peers);
    peers.into_iter().flatten().filter(|peer| peer.state == "open").map(|peer| peer.host).collect()
}

fn is_admitted(server: &ApplicationServer, endpoint: &Endpoint) -> bool {
    let networks = &server.addresses;
    let takes_loopback =
        networks.is_empty() || networks.iter().any(|network| LOOPBACK.iter().any(|own| network.contains(own)));
    server.dialect == Dialect::Current
        && (endpoint.is_tls() || !server.require_tls)
        && (takes_loopback || !endpoint.is_loopback())
}

fn is_allowed(server: &ApplicationServer, purpose: Purpose, references: &[u32]) -> bool {
    let operation = match purpose {
        Purpose::Pull => Operation::Pull,
        Purpose::Update => Operation::Update,
        Purpose::Subscribe | Purpose::Listen => Operation::Subscribe,
    };
    let permissions = server.permissions();
    let mut known = references.iter().filter_map(|&number| Reference::from_number(number));
    known.all(|reference| permissions.allows(operation, reference))
}
