//! Follows a redirect (TS 29.328 §6.5): each HSS that it names is tried in turn, until one succeeds.

use anyhow::{Context, ensure};

use super::keys::Target;
use super::link::Link;
use super::output::is_success;
use crate::diameter::{Avp, AvpList, Client, ClientSettings, Endpoint, Message, ResultCode, dictionary as base};
use crate::subscriber::DiameterUri;
use crate::support::log_limit::printable;

impl Link {
    /// After a redirect, this is the link to the HSS that answered, so that later requests go there at once.
    pub async fn request(&mut self, command: u32, target: &Target, avps: Vec<Avp>) -> anyhow::Result<Message> {
        let redirect = self.sender.request(command, target, avps.clone()).await?;
        if redirect.result() != Some(ResultCode::REDIRECT_INDICATION) {
            return Ok(redirect);
        }
        let Some(settings) = self.redirect_settings.clone() else { return Ok(redirect) };
        let mut refusal = None;
        for host in redirect.avps.all(&base::REDIRECT_HOST) {
            let uri = String::from_utf8_lossy(&host.data);
            eprintln!("note: redirected to {}", printable(&uri));
            match self.request_at(&uri, &settings, command, target, &avps).await {
                Ok(answer) if is_success(&answer) => return Ok(answer),
                Ok(answer) => refusal = Some(answer),
                Err(error) => eprintln!("note: {error:#}"),
            }
        }
        Ok(refusal.unwrap_or(redirect))
    }

    /// On a link of its own, or else through the present peer, which may be a relay as well.
    async fn request_at(
        &mut self,
        uri: &str,
        settings: &ClientSettings,
        command: u32,
        target: &Target,
        avps: &[Avp],
    ) -> anyhow::Result<Message> {
        let (uri, mut sender) = (uri.parse::<DiameterUri>()?, self.sender.clone());
        let (client, pnrs) = match connect(&uri, settings).await {
            Ok(link) => link,
            Err(error) => {
                sender.destination_host = Some(uri.host);
                let answer = sender.request(command, target, avps.to_vec()).await?;
                if answer.result().is_some_and(ResultCode::is_protocol_error) {
                    return Err(error);
                }
                if is_success(&answer) {
                    self.sender = sender;
                }
                return Ok(answer);
            }
        };
        sender.destination_host = Some(client.peer_host().to_owned());
        sender.destination_realm = client.peer_realm().to_owned();
        sender.client = client;
        let mut other = Self { sender, pnrs, redirect_settings: Some(settings.clone()) };
        let answer = other.sender.request(command, target, avps.to_vec()).await;
        if answer.as_ref().is_ok_and(is_success) {
            std::mem::swap(self, &mut other);
        }
        other.close().await;
        answer
    }
}

async fn connect(
    uri: &DiameterUri,
    settings: &ClientSettings,
) -> anyhow::Result<(Client, tokio::sync::mpsc::Receiver<Message>)> {
    // User data must not leave TLS at a peer's word.
    ensure!(
        uri.is_secure || settings.tls.is_none(),
        "{uri} is not dialled, since it has no TLS and the first link had"
    );
    let scheme = if uri.is_secure { "tls" } else { uri.transport.as_deref().unwrap_or("tcp") };
    let port = uri.port.map(|port| format!(":{port}")).unwrap_or_default();
    let endpoint: Endpoint = format!("{scheme}://{}{port}", uri.host).parse()?;
    ensure!(!uri.is_secure || settings.tls.is_some(), "{uri} needs TLS; give --connect {endpoint} with the TLS flags");
    Client::connect(&endpoint, settings).await.with_context(|| format!("no link to {uri}"))
}
