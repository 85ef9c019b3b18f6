//! Generated subscribers of realistic size, and what each should answer.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::LazyLock;

use parking_lot::Mutex;
use serde_json::json;

use crate::subscriber::Subscriber;

pub const SERVICE: &str = "MMTEL-Services";
const DOMAIN: &str = "ims.example.org";

/// With its opening tag, 2 kB of MMTel settings.
static SETTINGS: LazyLock<String> = LazyLock::new(|| {
    let mut text =
        r#"<originating-identity-presentation active="true"/><communication-diversion active="true">"#.to_owned();
    for condition in
        ["busy", "no-answer", "not-reachable", "not-registered", "anonymous", "roaming", "rule-deactivated"]
    {
        _ = write!(
            text,
            "<rule id=\"forward-{condition}\"><conditions><{condition}/><media>audio</media></conditions><actions>\
             <forward-to><target>sip:voicemail@{DOMAIN};cause=486</target><notify-caller>true</notify-caller>\
             </forward-to></actions></rule>"
        );
    }
    text + r#"</communication-diversion><communication-waiting active="true"/><terminating-identity-presentation active="true"/><incoming-communication-barring active="false"/><outgoing-communication-barring active="false"/></simservs>"#
});

#[derive(Clone, Copy, Debug)]
pub struct Population {
    pub subscribers: usize,
    pub wildcards: usize,
}

pub fn id(number: usize) -> String {
    format!("bench-{number}")
}

pub fn uri(number: usize) -> String {
    format!("sip:bench-{number}@{DOMAIN}")
}

pub fn msisdn(number: usize) -> String {
    format!("1999{number:010}")
}

/// An identity that only this wildcard matches.
pub fn extension_of(wildcard: usize) -> String {
    format!("sip:pbx{wildcard}-{}@{DOMAIN}", fastrand::u16(100..1000))
}

/// Neighbours differ, so that an answer about the wrong subscriber shows.
pub fn is_registered(number: usize) -> bool {
    !number.is_multiple_of(3)
}

pub fn state_name(number: usize) -> &'static str {
    if is_registered(number) { "registered" } else { "not-registered" }
}

/// What tells one version of one subscriber's data from any other.
pub fn version(number: usize, sequence: u16) -> String {
    format!("{number}.{sequence}")
}

pub fn service_data(number: usize, sequence: u16) -> String {
    [
        "<simservs version=\"",
        &version(number, sequence),
        r#"" xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap">"#,
        &SETTINGS,
    ]
    .concat()
}

fn filter_criteria(priority: usize, method: &str) -> String {
    format!(
        "<InitialFilterCriteria><Priority>{priority}</Priority><TriggerPoint><ConditionTypeCNF>1</ConditionTypeCNF>\
         <SPT><ConditionNegated>0</ConditionNegated><Group>0</Group><Method>{method}</Method></SPT></TriggerPoint>\
         <ApplicationServer><ServerName>sip:as{priority}.{DOMAIN}</ServerName><DefaultHandling>0</DefaultHandling>\
         </ApplicationServer></InitialFilterCriteria>"
    )
}

pub fn subscriber(number: usize) -> serde_json::Result<Subscriber> {
    let (imsi, msisdn) = (format!("00199{number:010}"), msisdn(number));
    let impi = format!("{imsi}@{DOMAIN}");
    let state = json!({ &impi: state_name(number) });
    let methods = ["REGISTER", "INVITE", "MESSAGE", "SUBSCRIBE", "PUBLISH"];
    let ifcs: Vec<String> =
        methods.iter().zip(1..).map(|(method, priority)| filter_criteria(priority, method)).collect();
    let data = json!([{ "service": SERVICE, "sequence": 0, "data": service_data(number, 0) }]);
    serde_json::from_value(json!({
        "id": id(number),
        "scscf": format!("sip:scscf1.{DOMAIN}"),
        "private-identities": [{ "impi": impi, "imsi": imsi, "msisdn": msisdn }],
        "public-identities": [
            { "uri": uri(number), "implicit-set": "a", "alias-set": "a", "state": state, "ifcs": ifcs, "repository-data": data },
            { "uri": format!("tel:+{msisdn}"), "implicit-set": "a", "alias-set": "a", "state": state },
            { "uri": format!("sip:{imsi}@{DOMAIN}"), "implicit-set": "a", "barred": true, "state": state },
        ],
    }))
}

fn wildcard(number: usize) -> serde_json::Result<Subscriber> {
    let (impi, uri) = (format!("pbx{number}@{DOMAIN}"), format!("sip:pbx{number}-![0-9]+!@{DOMAIN}"));
    serde_json::from_value(json!({
        "id": format!("bench-pbx-{number}"),
        "private-identities": [{ "impi": impi }],
        "public-identities": [{ "uri": uri, "kind": "wildcarded-impu", "state": { &impi: state_name(number) } }],
    }))
}

impl Population {
    pub fn all(self) -> impl Iterator<Item = serde_json::Result<Subscriber>> {
        (0..self.subscribers).map(subscriber).chain((0..self.wildcards).map(wildcard))
    }
}

/// The sequence numbers that this run has stored. Each subscriber has one writer at a time.
#[derive(Debug)]
pub struct Sequences {
    /// What a subscriber that was never written has, if that is known.
    initial: Option<u16>,
    subscribers: Mutex<HashMap<usize, SequenceState>>,
}

#[derive(Clone, Copy, Debug)]
struct SequenceState {
    sequence: Option<u16>,
    is_reserved: bool,
}

pub struct Reservation<'a> {
    sequences: &'a Sequences,
    pub number: usize,
    /// `None` where it is not known.
    pub sequence: Option<u16>,
}

impl Sequences {
    pub fn new(initial: Option<u16>) -> Self {
        Self { initial, subscribers: Mutex::default() }
    }

    /// Reserves a random one of `numbers` until the result is dropped. `None` if nearly all are being written.
    pub fn reserve(&self, numbers: std::ops::Range<usize>) -> Option<Reservation<'_>> {
        let mut subscribers = self.subscribers.lock();
        (0..1000).find_map(|_| {
            let number = fastrand::usize(numbers.clone());
            let state =
                subscribers.entry(number).or_insert(SequenceState { sequence: self.initial, is_reserved: false });
            (!std::mem::replace(&mut state.is_reserved, true)).then(|| Reservation {
                sequences: self,
                number,
                sequence: state.sequence,
            })
        })
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.sequences
            .subscribers
            .lock()
            .insert(self.number, SequenceState { sequence: self.sequence, is_reserved: false });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subscribers_are_valid_and_of_the_stated_size() {
        for generated in (Population { subscribers: 2, wildcards: 2 }).all() {
            crate::subscriber::validate(&mut generated.unwrap()).unwrap();
        }
        let publics = subscriber(7).unwrap().public_identities;
        assert_eq!((publics.len(), publics[0].ifcs.len()), (3, 5));
        assert!((2000..2200).contains(&publics[0].repository_data[0].data.len()), "{}", service_data(7, 0).len());
    }

    #[test]
    fn a_subscriber_has_one_writer_at_a_time() {
        let sequences = Sequences::new(Some(0));
        let mut reserved = sequences.reserve(0..1).unwrap();
        assert!(sequences.reserve(0..1).is_none());
        reserved.sequence = Some(1);
        drop(reserved);
        assert_eq!(sequences.reserve(0..1).unwrap().sequence, Some(1));
    }
}
