//! The body of a Subscribe request (TS 29.335 A.1).

use std::sync::LazyLock;

use jiff::Timestamp;
use regex::Regex;

use super::schema::{Sequence, attributes, service_name, string, word};
use super::write::{write_each, write_start};
use super::{Body, Change, Fault};
use crate::support::words::words;
use crate::xml::Element;

const MAX_CONDITIONS: usize = 3;
const SECONDS_A_DAY: i64 = 86_400;

words! { Action matched exactly { Subscribe => "subscribe", Unsubscribe => "unsubscribe" } }
words! { Audience matched exactly { Any => "notifyAnyFE", Subscribing => "notifySubscribingFE" } }

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subscribe {
    pub front_end: String,
    pub service_name: Option<String>,
    pub original_entity: Option<String>,
    /// In Unix seconds.
    pub expiry: Option<i64>,
    pub unsubscribe: bool,
    pub any_front_end: bool,
    /// At least one.
    pub requested: Vec<RequestedData>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RequestedData {
    pub object_class: Option<String>,
    pub dn: Option<String>,
    /// One to three.
    pub conditions: Vec<Change>,
}

impl Body for Subscribe {
    const NAMESPACE: &str = "http://www.3gpp.org/udc/subscription";
    const ELEMENT: &str = "subscription";

    fn read(element: &Element) -> Result<Self, Fault> {
        let [expiry, action, audience] =
            attributes(element, ["expiryTime", "typeOfSubscription", "typeOfNotification"])?;
        let action = action.map(|text| word("typeOfSubscription", text)).transpose()?;
        let audience = audience.map(|text| word("typeOfNotification", text)).transpose()?;
        let not_a_time = |text| Fault::sender(format!("expiryTime is not an xs:dateTime: {text:?}"));
        let mut children = Sequence::of(element)?;
        let subscribe = Self {
            front_end: string(children.one("frontEndID")?)?,
            service_name: children.optional("serviceName").map(service_name).transpose()?,
            original_entity: children.optional("originalEntity").map(string).transpose()?,
            expiry: expiry.map(|text| unix_seconds(text).ok_or_else(|| not_a_time(text))).transpose()?,
            unsubscribe: action == Some(Action::Unsubscribe),
            any_front_end: audience == Some(Audience::Any),
            requested: children.some("requestedData", RequestedData::read)?,
        };
        children.end().map(|()| subscribe)
    }

    fn write(&self, out: &mut String) {
        let expiry = self.expiry.map(date_time);
        let action = if self.unsubscribe { Action::Unsubscribe } else { Action::Subscribe };
        let audience = if self.any_front_end { Audience::Any } else { Audience::Subscribing };
        let attributes = [
            ("xmlns", Some(Self::NAMESPACE)),
            ("expiryTime", expiry.as_deref()),
            ("typeOfSubscription", Some(action.as_str())),
            ("typeOfNotification", Some(audience.as_str())),
        ];
        write_start(out, Self::ELEMENT, &attributes);
        write_each(out, "frontEndID", [&self.front_end]);
        write_each(out, "serviceName", &self.service_name);
        write_each(out, "originalEntity", &self.original_entity);
        self.requested.iter().for_each(|requested| requested.write(out));
        out.push_str("</subscription>");
    }
}

impl RequestedData {
    fn read(element: &Element) -> Result<Self, Fault> {
        let [object_class, dn] = attributes(element, ["objectClass", "DN"])?;
        let mut children = Sequence::of(element)?;
        let conditions = children.some("notificationCondition", condition)?;
        children.end()?;
        if conditions.len() > MAX_CONDITIONS {
            return Err(Fault::sender(format!("requestedData has more than {MAX_CONDITIONS} notificationCondition")));
        }
        Ok(Self { object_class: object_class.map(str::to_owned), dn: dn.map(str::to_owned), conditions })
    }

    fn write(&self, out: &mut String) {
        write_start(out, "requestedData", &[("objectClass", self.object_class.as_deref()), ("DN", self.dn.as_deref())]);
        write_each(out, "notificationCondition", self.conditions.iter().map(|condition| condition.as_str()));
        out.push_str("</requestedData>");
    }
}

fn condition(element: &Element) -> Result<Change, Fault> {
    let text = string(element)?;
    let change = text.parse().ok().filter(|&change| change != Change::None);
    change.ok_or_else(|| Fault::sender(format!("notificationCondition: {text:?} is not one of add, modify, delete")))
}

/// Reads an `xs:dateTime`. Without a zone it is UTC, and from the year 9999 on it is the latest time there is.
fn unix_seconds(text: &str) -> Option<i64> {
    static FORM: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"(?-u)^(\d{4,9})(-\d\d-\d\d)T(\d\d:\d\d:\d\d)(?:\.\d+)?(Z|[+-]\d\d:\d\d|)$").ok());
    let (_, [year, date, time, zone]) = FORM.as_ref()?.captures(text.trim_ascii())?.extract();
    if year.parse::<u32>().ok()? >= 9999 {
        return Some(Timestamp::MAX.as_second());
    }
    let (time, later) = if time == "24:00:00" { ("00:00:00", SECONDS_A_DAY) } else { (time, 0) };
    let zone = if zone.is_empty() { "Z" } else { zone };
    Some(format!("{year}{date}T{time}{zone}").parse::<Timestamp>().ok()?.as_second() + later)
}

fn date_time(unix_seconds: i64) -> String {
    Timestamp::from_second(unix_seconds.max(0)).unwrap_or(Timestamp::MAX).to_string()
}
