//! A node with two applications that do what each request tells them.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use hss_fe::internals::diameter::{
    Application, Avp, AvpDef, AvpList, AvpType, Client, ClientSettings, Endpoint, Handler, Incoming, Message, Node,
    PeerSettings, PeerStatus, ResultCode, Route, SendError, Settings, dictionary as base,
};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

pub use crate::harness::{PATIENCE, REALM, host};

pub const READ: u32 = 306;
pub const WRITE: u32 = 307;
pub const PUSH: u32 = 309;
pub const APPLICATION: Application =
    Application { vendor: 10415, id: 16777217, commands: &[READ, WRITE], dictionary: &[SIZE], too_much_data: None };
pub const OTHER: Application =
    Application { vendor: 10415, id: 16777251, commands: &[READ], dictionary: &[HOLD], too_much_data: None };

/// In a request: wait until the gate opens.
pub const HOLD: AvpDef = AvpDef::new(10415, 9001, "Hold", AvpType::Unsigned32);
pub const PANIC: AvpDef = AvpDef::new(10415, 9002, "Panic", AvpType::Unsigned32);
/// In a request: answer with this many bytes of `PAYLOAD`.
pub const SIZE: AvpDef = AvpDef::new(10415, 9003, "Size", AvpType::Unsigned32);
pub const PAYLOAD: AvpDef = AvpDef::new(10415, 9004, "Payload", AvpType::OctetString);
/// In an answer: how many requests the application had been given before.
pub const SERIAL: AvpDef = AvpDef::new(10415, 9005, "Serial", AvpType::Unsigned32);
pub const RELEASE: AvpDef = AvpDef::new(10415, 9006, "Release-Slot", AvpType::Unsigned32);

pub struct Toy {
    application: Application,
    pub handled: AtomicU32,
    pub refused: Mutex<Vec<ResultCode>>,
    pub opened: Mutex<Vec<(String, bool)>>,
    pub gate: watch::Sender<bool>,
}

impl Handler for Toy {
    fn application(&self) -> Application {
        self.application
    }

    fn handle(self: Arc<Self>, incoming: Incoming) -> BoxFuture<'static, Message> {
        Box::pin(async move {
            let (message, serial) = (&incoming.message, self.handled.fetch_add(1, Ordering::SeqCst));
            assert!(message.avps.find(&PANIC).is_none(), "asked to panic");
            message.avps.all(&RELEASE).for_each(|_| incoming.release_slot());
            if message.avps.find(&HOLD).is_some() {
                self.gate.subscribe().wait_for(|open| *open).await.unwrap();
            }
            let payload = message.avps.find(&SIZE).map(|size| PAYLOAD.bytes(vec![7; size.as_u32().unwrap() as usize]));
            message.answer(ResultCode::SUCCESS, origin("hss").into_iter().chain([SERIAL.u32(serial)]).chain(payload))
        })
    }

    fn is_idempotent(&self, request: &Message) -> bool {
        request.command == READ
    }

    fn refusal_avps(&self, _: &Message) -> Vec<Avp> {
        vec![base::AUTH_SESSION_STATE.u32(1)]
    }

    fn refused(&self, _: &Message, result: ResultCode) {
        self.refused.lock().unwrap().push(result);
    }

    fn peer_opened(self: Arc<Self>, host: &str, relay: bool) {
        self.opened.lock().unwrap().push((host.to_owned(), relay));
    }
}

pub fn origin(name: &str) -> [Avp; 2] {
    [base::ORIGIN_HOST.text(&host(name)), base::ORIGIN_REALM.text(REALM)]
}

pub fn identifier() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub fn request(command: u32, from: &str, more: &[Avp]) -> Message {
    let id = identifier();
    let session = base::SESSION_ID.text(&format!("{from};1;{id}"));
    let avps = [&[session][..], &origin(from), &[base::DESTINATION_REALM.text(REALM)], more].concat();
    Message { hop_by_hop: id, end_to_end: id, ..Message::request(command, APPLICATION.id, avps) }
}

pub fn code(answer: &Message) -> u32 {
    answer.result().expect("an answer has a result").code
}

pub fn number(avps: &[Avp], def: &AvpDef) -> u32 {
    avps.required(def).unwrap().as_u32().unwrap()
}

pub fn settings() -> Settings {
    Settings { listen: vec!["tcp://127.0.0.1:0".parse().unwrap()], ..Settings::default() }
}

/// A name that begins with `dra` is a relay's, and one that begins with `mme` has only the other application.
pub fn peer(name: &str) -> PeerSettings {
    let applications = match name.get(..3) {
        Some("dra") => vec![APPLICATION.id, OTHER.id],
        Some("mme") => vec![OTHER.id],
        _ => vec![APPLICATION.id],
    };
    PeerSettings { host: host(name), applications, relay: name.starts_with("dra"), ..PeerSettings::default() }
}

pub fn client_settings(name: &str) -> ClientSettings {
    let application = Application { commands: &[PUSH], ..APPLICATION };
    ClientSettings { origin_host: host(name), origin_realm: REALM.into(), application, tls: None, timeout: PATIENCE }
}

pub async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        sleep(Duration::from_millis(5)).await;
    }
}

pub struct Hss {
    pub node: Node,
    pub toy: Arc<Toy>,
    pub other: Arc<Toy>,
}

impl Hss {
    pub async fn usual() -> Self {
        Self::with(settings()).await
    }

    pub async fn with(settings: Settings) -> Self {
        Self::start(settings, ["as1", "as2", "dra1", "dra2", "mme1"].map(peer).into()).await
    }

    pub async fn start(settings: Settings, peers: Vec<PeerSettings>) -> Self {
        let (node, toy, other) = (Node::new(settings, peers).unwrap(), Self::toy(APPLICATION), Self::toy(OTHER));
        node.start(vec![toy.clone(), other.clone()]).await.unwrap();
        Self { node, toy, other }
    }

    pub fn toy(application: Application) -> Arc<Toy> {
        let (handled, refused, opened, gate) = Default::default();
        Arc::new(Toy { application, handled, refused, opened, gate })
    }

    pub fn endpoint(&self) -> Endpoint {
        self.node.local_endpoints().remove(0)
    }

    pub fn handled(&self) -> u32 {
        self.toy.handled.load(Ordering::SeqCst)
    }

    pub fn open_gate(&self) {
        self.toy.gate.send_replace(true);
    }

    pub fn peer(&self, name: &str) -> PeerStatus {
        self.node.status().peers.into_iter().find(|peer| peer.host == host(name)).unwrap()
    }

    pub async fn await_state(&self, name: &str, state: &str) {
        eventually(&format!("{name} is {state}"), || self.peer(name).state == state).await;
    }

    pub fn push(&self, to: &str, relay: Option<&str>, more: &[Avp]) -> JoinHandle<Result<Message, SendError>> {
        let (node, host, relay) = (self.node.clone(), host(to), relay.map(host));
        let push = request(PUSH, "hss", &[&[base::DESTINATION_HOST.text(&host)], more].concat());
        tokio::spawn(async move {
            node.request(push, Route { host: &host, relay: relay.as_deref() }, Instant::now() + PATIENCE).await
        })
    }

    /// A read and a push, each with `size` bytes on their way to `as1`.
    pub async fn exchange_with(&self, (client, pushes): &mut (Client, mpsc::Receiver<Message>), size: usize) {
        let answer = client.request(request(READ, "as1", &[SIZE.u32(size as u32)])).await.unwrap();
        assert_eq!(code(&answer), 2001, "{answer:?}");
        assert_eq!(answer.avps.find(&PAYLOAD).unwrap().data.len(), size);
        let sent = self.push("as1", None, &[PAYLOAD.bytes(vec![7; size])]);
        let push = tokio::time::timeout(PATIENCE, pushes.recv()).await.unwrap().unwrap();
        assert_eq!(push.avps.find(&PAYLOAD).unwrap().data.len(), size);
        client.answer(push.answer(ResultCode::SUCCESS, origin("as1"))).await;
        assert_eq!(code(&sent.await.unwrap().unwrap()), 2001);
    }
}
