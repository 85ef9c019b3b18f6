//! An HSS in memory. Messages go through their wire form, and procedures get only the parts that they asked for.

use super::schema;
pub use crate::diameter::{Avp, AvpList, Message, ResultCode, dictionary as base};
pub use crate::sh::{dictionary as sh, results::*, *};
pub use crate::subscriber::*;
use crate::xml::{self, Element};

pub const ALICE: &str = "sip:alice@ims.example.org";
pub const TEL: &str = "tel:+15550100001";
pub const FAMILY: &str = "sip:alice.family@ims.example.org";
pub const WORK: &str = "sip:alice.work@ims.example.org";
pub const ALICE_NUMBER: &str = "15550100001";
pub const PHONE: &str = "alice-phone@ims.example.org";
pub const TABLET: &str = "alice-tablet@ims.example.org";
pub const BOB: &str = "sip:bob@ims.example.org";
pub const BOB_NUMBER: &str = "15550100002";
pub const PSI: &str = "sip:conference@ims.example.org";
pub const ROOM: &str = "sip:room-1@ims.example.org";
pub const ROOMS: &str = "sip:room-!.*!@ims.example.org";
pub const EXTENSION: &str = "sip:ext-204@pbx.example.org";
pub const EXTENSIONS: &str = "sip:ext-!.*!@pbx.example.org";
pub const NOBODY: &str = "sip:nobody@ims.example.org";
pub const MMTEL: &str = "MMTEL-Services";
pub const OK: ResultCode = ResultCode::SUCCESS;
pub const NOW: i64 = 1_800_000_000;

pub struct Hss {
    pub subscribers: Vec<Subscriber>,
    pub permissions: Permissions,
    pub policy: Policy,
    pub dialect: Dialect,
    /// Of the last successful SNR.
    pub plan: Option<Plan>,
    /// By the last successful PUR.
    pub removed: Vec<(String, u16)>,
}

impl Hss {
    pub fn new() -> Self {
        let all = Allowed::all();
        Self {
            subscribers: serde_json::from_str(include_str!("../../../sample/subscribers.json")).unwrap(),
            permissions: Permissions { pull: all, update: all, subscribe: all, server_names: Vec::new() },
            policy: Policy::default(),
            dialect: Dialect::Current,
            plan: None,
            removed: Vec::new(),
        }
    }

    pub fn public(&mut self, uri: &str) -> &mut PublicProfile {
        self.subscribers.iter_mut().flat_map(|s| &mut s.public_identities).find(|p| p.uri.as_str() == uri).unwrap()
    }

    pub fn device(&mut self, start: &str) -> &mut Device {
        self.subscribers.iter_mut().flat_map(|s| &mut s.private_identities).find(|p| p.impi.starts_with(start)).unwrap()
    }

    fn position(&self, identity: &UserIdentity) -> Option<usize> {
        self.subscribers.iter().position(|subscriber| match identity {
            UserIdentity::Public(uri) => subscriber.resolve(uri).is_some(),
            _ => subscriber.private_identities.iter().any(|device| device.has(identity)),
        })
    }

    pub fn subscriber(&self, identity: &UserIdentity) -> Option<&Subscriber> {
        self.position(identity).map(|at| &self.subscribers[at])
    }

    fn read(&self, identity: &UserIdentity, parts: &Parts) -> Option<Subscriber> {
        let mut subscriber = self.subscribers[self.position(identity)?].clone();
        if !parts.devices && matches!(identity, UserIdentity::Public(_)) {
            subscriber.private_identities.clear();
        }
        for public in &mut subscriber.public_identities {
            public.repository_data.retain(|data| parts.services.contains(&data.service));
            if !parts.basics && matches!(identity, UserIdentity::Public(_)) {
                (public.barred, public.implicit_set, subscriber.scscf) = (false, None, None);
                public.state.retain(|_, _| parts.states);
            }
            if !parts.profile {
                (public.active, public.priority_level, public.trace) = (None, None, None);
                (public.ifcs, public.dsai, public.extended_priority) = Default::default();
            }
        }
        Some(subscriber)
    }

    fn run(&mut self, message: &Message) -> Result<Reply, Refusal> {
        let request = Request::decode(message, self.dialect)?;
        request.authorize(&self.permissions)?;
        let partial = self.read(&request.lookup(), &request.parts());
        match request.operation() {
            Operation::Pull => pull(&request, partial.as_ref()),
            Operation::Subscribe => {
                let plan = subscribe(&request, partial.as_ref(), &self.policy, NOW)?;
                Ok(self.plan.insert(plan).reply.clone())
            }
            Operation::Update => {
                // Updating only the parts must give the same as updating the whole subscriber.
                let updated = update(&request, partial.as_ref(), &self.permissions, &self.policy)?;
                let at = self.position(&request.lookup()).unwrap();
                let whole = update(&request, Some(&self.subscribers[at]), &self.permissions, &self.policy).unwrap();
                self.subscribers[at] = whole.after;
                assert_eq!(self.read(&request.lookup(), &request.parts()), Some(updated.after));
                self.removed = updated.removed;
                Ok(updated.reply)
            }
        }
    }

    pub fn serve(&mut self, request: &Message) -> Received {
        let request = Message::decode(request.encode()).unwrap();
        let outcome = self.run(&request);
        Received::new(&answer(&request, &node("hss"), self.dialect, outcome))
    }

    pub fn pull(&mut self, user: &str, number: u32, avps: &[Avp]) -> Received {
        self.serve(&request(UDR, user, &[&[reference(number)], avps].concat()))
    }

    /// `content` is wrapped in Sh-Data.
    pub fn update(&mut self, user: &str, number: u32, content: &str, avps: &[Avp]) -> Received {
        self.serve(&request(PUR, user, &[&[reference(number), sh_data(content)], avps].concat()))
    }

    pub fn subscribe(&mut self, user: &str, number: u32, avps: &[Avp]) -> Received {
        self.serve(&request(SNR, user, &[&[sh::SUBS_REQ_TYPE.u32(0), reference(number)], avps].concat()))
    }

    pub fn unsubscribe(&mut self, user: &str, number: u32, avps: &[Avp]) -> Received {
        self.serve(&request(SNR, user, &[&[sh::SUBS_REQ_TYPE.u32(1), reference(number)], avps].concat()))
    }

    /// Subscribes to one thing.
    pub fn subscription(&mut self, user: &str, number: u32, avps: &[Avp]) -> SubscriptionKey {
        assert_eq!(self.subscribe(user, number, avps).result(), OK);
        let [key] = self.plan.take().unwrap().keys.try_into().unwrap();
        key
    }

    pub fn snapshot(&self, key: &SubscriptionKey) -> Snapshot {
        Snapshot::of(key, self.subscriber(&key.lookup())).unwrap()
    }

    pub fn push(&self, key: &SubscriptionKey) -> Received {
        self.push_snapshots(Features::default(), key, &[&self.snapshot(key)])
    }

    pub fn push_snapshots(&self, features: Features, key: &SubscriptionKey, snapshots: &[&Snapshot]) -> Received {
        Received::new(&notification("hss;1".into(), &node("hss"), &node("as1"), self.dialect, features, key, snapshots))
    }
}

/// A message as its receiver sees it.
pub struct Received(pub Message);

impl Received {
    fn new(message: &Message) -> Self {
        Self(Message::decode(message.encode()).unwrap())
    }

    pub fn result(&self) -> ResultCode {
        self.0.result().unwrap()
    }

    /// What stands inside Sh-Data.
    pub fn content(&self) -> Option<&str> {
        let document = str::from_utf8(client::user_data(&self.0)?).unwrap();
        assert_eq!(schema::check(document), Ok(()), "{document}");
        Some(document.split_once("<Sh-Data>").unwrap().1.strip_suffix("</Sh-Data>").unwrap())
    }

    /// The texts of the elements whose path ends so.
    pub fn texts(&self, path: &str) -> Vec<String> {
        fn collect(element: &Element, above: &str, end: &str, out: &mut Vec<String>) {
            let here = format!("{above}/{}", element.name);
            out.extend(here.ends_with(end).then(|| element.text.clone()));
            element.children.iter().for_each(|child| collect(child, &here, end, out));
        }
        let document = client::user_data(&self.0).unwrap_or_else(|| panic!("no User-Data with {}", self.result()));
        let mut texts = Vec::new();
        collect(&xml::parse(str::from_utf8(document).unwrap()).unwrap(), "", &format!("/{path}"), &mut texts);
        texts
    }

    /// The result, and the code of the AVP in Failed-AVP.
    pub fn failure(&self) -> (ResultCode, u32) {
        (self.result(), self.0.avps.find(&base::FAILED_AVP).unwrap().as_group().unwrap()[0].code)
    }

    pub fn is_empty_success(&self) -> bool {
        self.result() == OK && self.content().is_none()
    }
}

pub fn node(name: &str) -> Origin {
    Origin { host: format!("{name}.ims.example.org"), realm: "ims.example.org".into() }
}

pub fn request(command: u32, user: &str, avps: &[Avp]) -> Message {
    client::request(command, "as1;1".into(), &node("as1"), "ims.example.org", &user.parse().unwrap(), avps.to_vec())
}

pub fn reference(number: u32) -> Avp {
    sh::DATA_REFERENCE.u32(number)
}

pub fn service(name: &str) -> Avp {
    sh::SERVICE_INDICATION.text(name)
}

pub fn server(name: &str) -> Avp {
    sh::SERVER_NAME.text(&format!("sip:{name}.ims.example.org"))
}

pub fn voicemail() -> [Avp; 2] {
    [sh::DSAI_TAG.text("voicemail"), server("as2")]
}

pub fn user_name(name: &str) -> Avp {
    base::USER_NAME.text(name)
}

pub fn set(number: u32) -> Avp {
    sh::IDENTITY_SET.u32(number)
}

pub fn notif_eff() -> Avp {
    client::features(Features::NOTIF_EFF)
}

pub fn sh_data(content: &str) -> Avp {
    sh::USER_DATA.text(&format!("<Sh-Data>{content}</Sh-Data>"))
}

pub fn repository(service: &str, sequence: u16, data: Option<&str>) -> String {
    let data = data.map(|data| format!("<ServiceData>{data}</ServiceData>")).unwrap_or_default();
    let keys = format!("<ServiceIndication>{service}</ServiceIndication><SequenceNumber>{sequence}</SequenceNumber>");
    format!("<RepositoryData>{keys}{data}</RepositoryData>")
}

pub fn extended(depth: usize, content: &str) -> String {
    format!("{}{content}{}", "<Extension>".repeat(depth), "</Extension>".repeat(depth))
}

pub fn ims_data(depth: usize, content: &str) -> String {
    format!("<Sh-IMS-Data>{}</Sh-IMS-Data>", extended(depth, content))
}

pub fn dsai(tag: &str, value: u8) -> String {
    ims_data(2, &format!("<DSAI><DSAI-Tag>{tag}</DSAI-Tag><DSAI-Value>{value}</DSAI-Value></DSAI>"))
}

/// A value for every access key.
pub fn every_key() -> Vec<Avp> {
    [&voicemail()[..], &[service(MMTEL), sh::REQUESTED_DOMAIN.u32(0), sh::CURRENT_LOCATION.u32(0)]].concat()
}
