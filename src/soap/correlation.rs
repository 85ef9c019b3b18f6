//! The header block that pairs a response with its request (TS 29.335 §6.6, §6.7).

use std::num::IntErrorKind;

use super::Fault;
use super::schema::{service_name, string};
use super::write::write_each;
use crate::xml::Element;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Correlation {
    pub service_name: Option<String>,
    /// A received number beyond this type is clamped here. The response still echoes it as written.
    pub msg_id: i64,
    pub conn_id: Option<i64>,
}

impl Correlation {
    /// The specification fixes the block's children, but gives its name and namespace only as an example.
    pub(super) fn is_block(block: &Element) -> bool {
        block.name == "CorrelationHeader" || block.child("msgId").is_some()
    }

    pub(super) fn read(block: &Element) -> Result<Self, Fault> {
        let only = |name: &str| match block.named(name).nth(1) {
            None => Ok(block.child(name)),
            Some(_) => Err(Fault::sender(format!("{} has more than one {name}", block.name))),
        };
        Ok(Self {
            service_name: only("serviceName")?.map(service_name).transpose()?,
            msg_id: integer(only("msgId")?.ok_or_else(|| Fault::sender("CorrelationHeader lacks msgId"))?)?,
            conn_id: only("connId")?.map(integer).transpose()?,
        })
    }

    pub(super) fn write(&self, out: &mut String) {
        out.push_str(r#"<hb:CorrelationHeader xmlns:hb="urn:headerblock" env:mustUnderstand="true">"#);
        write_each(out, "hb:serviceName", &self.service_name);
        write_each(out, "hb:msgId", [self.msg_id.to_string()]);
        write_each(out, "hb:connId", self.conn_id.map(|id| id.to_string()));
        out.push_str("</hb:CorrelationHeader>");
    }
}

fn integer(element: &Element) -> Result<i64, Fault> {
    let text = string(element)?;
    let text = text.trim_ascii();
    let all_digits = text.bytes().skip(1).all(|byte| byte.is_ascii_digit());
    text.parse::<i64>().or_else(|error| match error.kind() {
        IntErrorKind::PosOverflow if all_digits => Ok(i64::MAX),
        IntErrorKind::NegOverflow if all_digits => Ok(i64::MIN),
        _ => Err(Fault::sender(format!("{} is not an integer: {text:?}", element.name))),
    })
}
