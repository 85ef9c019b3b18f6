//! A serving node that a test plays, and the HSS that knows it.

use std::net::SocketAddr;
use std::time::Duration;

use hss_fe::internals::diameter::{Application, Client, ClientSettings, ConnectError};
pub use hss_fe::internals::diameter::{Avp, AvpList, Message, ResultCode, dictionary as base};
pub use hss_fe::internals::s6a::{self, Identity, dictionary as s6a_avp};
pub use hss_fe::internals::sh::{self, dictionary as avp};
use hss_fe::internals::subscriber::NodeKind;
pub use serde_json::{Value, json};
use tokio::sync::mpsc::Receiver;
use tokio::time::timeout;

pub use crate::harness::*;

pub const IMSI: &str = "001010000000002";

pub fn with_s6a(hss: Hss) -> Hss {
    let nodes = format!("[{{ host = {:?} }}, {{ host = {:?} }}]", host("mme1"), host("sgsn1"));
    hss.with("serving-node", nodes).with("s6a.timeout", r#""20s""#).with("sh.deadline", r#""30s""#)
}

pub fn node(name: &str) -> Value {
    json!({ "host": host(name), "realm": REALM, "visited-plmn": "00101" })
}

/// Starts it, with bob at these nodes.
pub async fn with_bob_at(hss: Hss, mme: Value, sgsn: Value) -> Hss {
    let (hss, mut bob) = (hss.started().await, sample("bob"));
    bob["private-identities"][0]["eps"]["node"] = mme;
    bob["private-identities"][0]["ps"]["node"] = sgsn;
    hss.import(&[bob]).await.ok();
    hss
}

pub async fn with_bob_at_mme() -> Hss {
    with_bob_at(with_s6a(Hss::new()), node("mme1"), json!({})).await
}

/// The keys of references 14 and 15.
pub fn at(nodes: u32, current_location: u32) -> Vec<Avp> {
    vec![avp::REQUESTED_DOMAIN.u32(1), avp::REQUESTED_NODES.u32(nodes), avp::CURRENT_LOCATION.u32(current_location)]
}

pub fn flags(idr: &Message) -> u32 {
    idr.avps.find(&s6a_avp::IDR_FLAGS).map_or(0, |flags| flags.as_u32().unwrap())
}

pub struct Mme {
    pub client: Client,
    pub own: Identity,
    idrs: Receiver<Message>,
}

impl Mme {
    pub async fn try_connect(address: SocketAddr, name: &str) -> Result<Self, ConnectError> {
        let settings = ClientSettings {
            origin_host: host(name),
            origin_realm: REALM.to_owned(),
            application: Application { commands: &[s6a::IDR], ..s6a_avp::APPLICATION },
            tls: None,
            timeout: PATIENCE,
        };
        let (client, idrs) = Client::connect(&format!("tcp://{address}").parse().unwrap(), &settings).await?;
        Ok(Self { client, own: Identity { host: host(name), realm: REALM.to_owned() }, idrs })
    }

    pub async fn connect(hss: &Hss, name: &str) -> Self {
        Self::try_connect(hss.sh, name).await.unwrap()
    }

    pub async fn idr(&mut self) -> Message {
        timeout(PATIENCE, self.idrs.recv()).await.expect("no IDR came").expect("the link closed")
    }

    pub async fn answer(&self, idr: &Message, result: ResultCode, avps: &[Avp]) {
        self.client.answer(s6a::answer(idr, &self.own, result, avps.to_vec())).await;
    }

    /// The next IDR, answered with success.
    pub async fn serve(&mut self, avps: &[Avp]) -> Message {
        let idr = self.idr().await;
        self.answer(&idr, ResultCode::SUCCESS, avps).await;
        idr
    }

    /// Reports the device as reachable, and gives the result code.
    pub async fn notify(&self, imsi: &str) -> u32 {
        let nor = s6a::reachability_report(self.client.session_id(), &self.own, REALM, imsi, NodeKind::Mme);
        self.client.request(nor).await.unwrap().result().unwrap().code
    }

    /// For longer than the search for pending IDRs pauses.
    pub async fn stays_quiet(&mut self) {
        if let Ok(idr) = timeout(Duration::from_millis(1300), self.idrs.recv()).await {
            panic!("{} got an IDR: {idr:?}", self.own.host);
        }
    }
}
