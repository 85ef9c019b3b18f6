//! An application server's link to the HSS.

use anyhow::anyhow;
use tokio::sync::mpsc::Receiver;

use super::advice;
use super::keys::Target;
use super::output::MessageSummary;
use crate::diameter::{Avp, Client, ClientSettings, Message, ResultCode, dictionary as base};
use crate::sh::{self, Origin, dictionary as avp};

pub struct Link {
    pub sender: Sender,
    pub pnrs: Receiver<Message>,
    /// For a link to another HSS. `None` if redirects are not to be followed.
    pub redirect_settings: Option<ClientSettings>,
}

#[derive(Clone)]
pub struct Sender {
    pub client: Client,
    pub origin: Origin,
    pub destination_host: Option<String>,
    pub destination_realm: String,
}

impl Sender {
    pub async fn request(&self, command: u32, target: &Target, more: Vec<Avp>) -> anyhow::Result<Message> {
        let references = target.references.0.iter().map(|&number| avp::DATA_REFERENCE.u32(number));
        let host = self.destination_host.iter().map(|host| base::DESTINATION_HOST.text(host));
        let (session, avps) = (self.client.session_id(), host.chain(references).chain(more).collect());
        let mut request =
            sh::client::request(command, session, &self.origin, &self.destination_realm, &target.identity.parsed, avps);
        let identity = request.avps.iter_mut().find(|each| each.is(&avp::USER_IDENTITY));
        if let Some((canonical, written)) = identity.zip(target.identity.as_written()) {
            *canonical = written;
        }
        self.client.request(request).await.map_err(|error| anyhow!("{error}{}", advice::on_send_error(&error, command)))
    }

    pub async fn answer(&self, pnr: &Message, result: ResultCode) {
        self.client.answer(sh::client::acknowledge(pnr, &self.origin, result)).await;
    }

    /// For a PNR that another user of this host name subscribed to. DIAMETER_TOO_BUSY asks the HSS to send it again.
    /// It is also printed, because not every HSS does so.
    pub async fn decline(&self, pnr: &Message) {
        let host = &self.origin.host;
        eprintln!("note: this came for {host} and is left unacknowledged, for the HSS to send again:");
        eprintln!("{}", MessageSummary::of(pnr));
        self.answer(pnr, ResultCode::TOO_BUSY).await;
    }
}

impl Link {
    pub async fn close(mut self) {
        while let Ok(pnr) = self.pnrs.try_recv() {
            self.sender.decline(&pnr).await;
        }
        let decline_late_ones = async {
            while let Some(pnr) = self.pnrs.recv().await {
                self.sender.decline(&pnr).await;
            }
        };
        tokio::join!(self.sender.client.close(), decline_late_ones);
    }
}
