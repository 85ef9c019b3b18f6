//! An HSS with the sample and with subscribers that fill every field, and the AVPs and documents to ask it with.

pub use hss_fe::internals::diameter::{Avp, AvpList, Message, ResultCode, dictionary as base};
pub use hss_fe::internals::sh::{self, Features, dictionary as avp};
use serde_json::Value;

pub use crate::harness::*;

pub const ALICE_TEL: &str = "tel:+15550100001";
pub const ALICE_FAMILY: &str = "sip:alice.family@ims.example.org";
pub const ALICE_WORK: &str = "sip:alice.work@ims.example.org";
pub const BOB_NUMBER: &str = "15550100002";
pub const CAROL: &str = "sip:carol@ims.example.org";
pub const CAROL_TEL: &str = "tel:+15550100030";
pub const CAROL_NUMBER: &str = "15550100030";
pub const CAROL_PHONE: &str = "carol-phone@ims.example.org";
pub const CAROL_WATCH_IMSI: &str = "001010000000032";
pub const CAROL_ODD: &str = "sip:+c*(a)\\r,o=l%20é@ims.example.org";
pub const PSI: &str = "sip:conference@ims.example.org";
pub const ROOM: &str = "sip:room-1@ims.example.org";
pub const ROOMS: &str = "sip:room-!.*!@ims.example.org";
pub const EXTENSION: &str = "sip:ext-204@pbx.example.org";
pub const EXTENSIONS: &str = "sip:ext-!.*!@pbx.example.org";
pub const NOBODY: &str = "sip:nobody@ims.example.org";

pub fn further_subscribers() -> Vec<Value> {
    serde_json::from_str(include_str!("subscribers.json")).unwrap()
}

pub fn carol() -> Value {
    further_subscribers().remove(0)
}

/// Nothing here is about time, so a slow machine must not meet the deadline.
pub async fn populate(hss: Hss) -> Hss {
    let hss = hss.with("sh.deadline", r#""30s""#).started().await;
    hss.import(&further_subscribers()).await.ok();
    hss
}

/// With as1 and as2 connected.
pub async fn start() -> (Hss, AppServer, AppServer) {
    let hss = populate(Hss::new()).await;
    let (as1, as2) = (hss.connect("as1").await, hss.connect("as2").await);
    (hss, as1, as2)
}

/// Imports the subscriber with one field set.
pub async fn provision(hss: &Hss, subscriber: &mut Value, path: &str, value: impl Into<Value>) {
    let field = path.split('/').fold(&mut *subscriber, |parent, name| match name.parse::<usize>() {
        Ok(index) => &mut parent[index],
        Err(_) => &mut parent[name],
    });
    *field = value.into();
    hss.import(std::slice::from_ref(subscriber)).await.ok();
}

pub async fn count_subscriptions(hss: &Hss, filter: &str) -> usize {
    let filter = format!("(&(objectClass=hssShSubscription){filter})");
    hss.ldapsearch("provisioning", "ou=subscriptions,dc=hss", &filter).await.matches("dn: ").count()
}

/// Waits until this many subscriptions are stored, and none has a pending notification.
pub async fn settles_at(hss: &Hss, subscriptions: usize) {
    eventually(&format!("{subscriptions} subscriptions are left"), async || {
        count_subscriptions(hss, "").await == subscriptions && count_subscriptions(hss, "(hssPendingFor=*)").await == 0
    })
    .await;
}

/// The value of `application-server`, from each one's name and further keys.
pub fn servers(entries: &[(&str, &str)]) -> String {
    let entry = |(name, keys): &(&str, &str)| format!(r#"{{ host = "{}", pull = "all", {keys} }}"#, host(name));
    format!("[{}]", entries.iter().map(entry).collect::<Vec<_>>().join(", "))
}

pub fn reference(number: u32) -> Avp {
    avp::DATA_REFERENCE.u32(number)
}

pub fn identity_set(number: u32) -> Avp {
    avp::IDENTITY_SET.u32(number)
}

pub fn user_name(name: &str) -> Avp {
    base::USER_NAME.text(name)
}

pub fn server_name(name: &str) -> Avp {
    avp::SERVER_NAME.text(&format!("sip:{}", host(name)))
}

pub fn notif_eff() -> Avp {
    sh::client::features(Features::NOTIF_EFF)
}

pub fn repository(service: &str, sequence: u16, data: Option<&str>) -> String {
    let data = data.map(|data| format!("<ServiceData>{data}</ServiceData>")).unwrap_or_default();
    let keys = format!("<ServiceIndication>{service}</ServiceIndication><SequenceNumber>{sequence}</SequenceNumber>");
    format!("<RepositoryData>{keys}{data}</RepositoryData>")
}

pub fn ims_data(depth: usize, content: &str) -> String {
    format!("<Sh-IMS-Data>{}{content}{}</Sh-IMS-Data>", "<Extension>".repeat(depth), "</Extension>".repeat(depth))
}

pub fn dsai(tag: &str, value: u8) -> String {
    ims_data(2, &format!("<DSAI><DSAI-Tag>{tag}</DSAI-Tag><DSAI-Value>{value}</DSAI-Value></DSAI>"))
}

pub fn stn_sr(number: &str) -> String {
    ims_data(4, &format!("<STN-SR>{number}</STN-SR>"))
}

pub fn sh_data(content: &str) -> Avp {
    avp::USER_DATA.text(&format!("<Sh-Data>{content}</Sh-Data>"))
}

/// A PUR whose Sh-Data holds `content`.
pub async fn put(server: &AppServer, user: &str, reference: u32, content: &str, more: &[Avp]) -> Reply {
    server.ask(sh::PUR, user, reference, &[&[sh_data(content)], more].concat()).await
}

/// What stands inside Sh-Data.
pub fn content(reply: &Reply) -> &str {
    reply.data().split_once("<Sh-Data>").map_or("", |(_, rest)| rest.strip_suffix("</Sh-Data>").unwrap())
}

pub fn user_of(reply: &Reply) -> String {
    sh::client::user_identity(&reply.0).unwrap().to_string()
}

/// Wildcarded-Public-Identity and Wildcarded-IMPU.
pub fn wildcards(reply: &Reply) -> [Option<&str>; 2] {
    [reply.0.text(&avp::WILDCARDED_PUBLIC_IDENTITY), reply.0.text(&avp::WILDCARDED_IMPU)]
}
