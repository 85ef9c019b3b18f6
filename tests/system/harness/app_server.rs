//! An application server on one Diameter link.

use std::sync::Arc;
use std::time::Duration;

use hss_fe::internals::diameter::{Avp, Client, ClientSettings, ConnectError, Message, ResultCode};
use hss_fe::internals::sh::{self, Origin, dictionary as avp};
use tokio::sync::mpsc::Receiver;
use tokio::time::timeout;

use super::{PATIENCE, REALM, host};

/// Several sweeps long.
const QUIET_TIME: Duration = Duration::from_millis(800);

pub struct AppServer {
    pub client: Client,
    pub origin: Origin,
    pub pushes: Receiver<Message>,
}

/// An answer or a PNR.
#[derive(Debug)]
pub struct Reply(pub Message);

impl Reply {
    pub fn code(&self) -> u32 {
        self.0.result().unwrap().code
    }

    /// User-Data; empty without it.
    pub fn data(&self) -> &str {
        std::str::from_utf8(sh::client::user_data(&self.0).unwrap_or_default()).unwrap()
    }

    /// The content of each element of this name.
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let (open, close) = (format!("<{name}>"), format!("</{name}>"));
        self.data().split(&open).skip(1).map(|rest| rest.split_once(&close).unwrap().0).collect()
    }
}

pub fn service(name: &str) -> Avp {
    avp::SERVICE_INDICATION.text(name)
}

impl AppServer {
    pub async fn connect(
        endpoint: &str,
        name: &str,
        tls: Option<Arc<rustls::ClientConfig>>,
    ) -> Result<Self, ConnectError> {
        let origin = Origin { host: host(name), realm: REALM.to_owned() };
        let settings = ClientSettings { tls, ..sh::client::settings(&origin, PATIENCE) };
        let (client, pushes) = Client::connect(&endpoint.parse().unwrap(), &settings).await?;
        Ok(Self { client, origin, pushes })
    }

    /// `user` is a public identity or an MSISDN.
    pub fn request(&self, command: u32, user: &str, reference: u32, more: &[Avp]) -> Message {
        let avps = [&[avp::DATA_REFERENCE.u32(reference)], more].concat();
        sh::client::request(command, self.client.session_id(), &self.origin, REALM, &user.parse().unwrap(), avps)
    }

    pub async fn ask(&self, command: u32, user: &str, reference: u32, more: &[Avp]) -> Reply {
        Reply(self.client.request(self.request(command, user, reference, more)).await.unwrap())
    }

    pub async fn pull(&self, user: &str, reference: u32, keys: &[Avp]) -> Reply {
        self.ask(sh::UDR, user, reference, keys).await
    }

    pub async fn update(&self, user: &str, reference: u32, sh_data: &str) -> Reply {
        self.ask(sh::PUR, user, reference, &[avp::USER_DATA.text(sh_data)]).await
    }

    /// Updates repository data, or with `None` removes it. Gives the result code.
    pub async fn store(&self, user: &str, service: &str, sequence: u16, data: Option<&str>) -> u32 {
        self.update(user, 0, &sh::client::repository_document(service, sequence, data)).await.code()
    }

    pub async fn subscribe(&self, user: &str, reference: u32, keys: &[Avp]) -> Reply {
        self.ask(sh::SNR, user, reference, &[&[avp::SUBS_REQ_TYPE.u32(0)], keys].concat()).await
    }

    pub async fn unsubscribe(&self, user: &str, reference: u32, keys: &[Avp]) -> Reply {
        self.ask(sh::SNR, user, reference, &[&[avp::SUBS_REQ_TYPE.u32(1)], keys].concat()).await
    }

    /// The next PNR, acknowledged.
    pub async fn push(&mut self) -> Reply {
        self.push_answered(Some(ResultCode::SUCCESS)).await
    }

    /// The next PNR, answered with `result` or not at all.
    pub async fn push_answered(&mut self, result: Option<ResultCode>) -> Reply {
        let pnr = timeout(PATIENCE, self.pushes.recv()).await.expect("no PNR came").expect("the link closed");
        if let Some(result) = result {
            self.client.answer(sh::client::acknowledge(&pnr, &self.origin, result)).await;
        }
        Reply(pnr)
    }

    pub async fn stays_quiet(&mut self) {
        if let Ok(pnr) = timeout(QUIET_TIME, self.pushes.recv()).await {
            panic!("{} got a PNR: {:?}", self.origin.host, pnr.map(|pnr| Reply(pnr).data().to_owned()));
        }
    }
}
