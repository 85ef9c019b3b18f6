//! Answers and notifications, for people and as JSON.

use std::fmt;
use std::io::{self, Write, stdout};

use anyhow::bail;
use serde::Serialize;

use super::advice;
use crate::diameter::{Avp, AvpDef, AvpList, Message, ResultCode, dictionary as base};
use crate::sh::{self, dictionary as avp, results};
use crate::support::log_limit::printable;
use crate::xml;
use crate::xml::indented;

#[derive(clap::Args)]
pub struct Format {
    /// Print each message as one line of JSON
    #[arg(long)]
    json: bool,
    /// Print nothing but User-Data, byte for byte
    #[arg(long, conflicts_with = "json")]
    raw: bool,
}

impl Format {
    pub fn print(&self, message: &Message) -> io::Result<()> {
        let mut out = stdout().lock();
        if self.raw {
            out.write_all(sh::client::user_data(message).unwrap_or_default())?;
            out.write_all(if message.is_request() { b"\n" } else { b"" })?;
        } else if self.json {
            writeln!(out, "{}", serde_json::to_string(&MessageSummary::of(message))?)?;
        } else {
            writeln!(out, "{}", MessageSummary::of(message))?;
        }
        out.flush()
    }

    /// Prints an answer, and fails unless its result is a success.
    pub fn print_answer(&self, answer: &Message) -> anyhow::Result<()> {
        self.print(answer)?;
        require_success(answer)
    }
}

pub fn is_success(answer: &Message) -> bool {
    answer.result().is_some_and(ResultCode::is_success)
}

pub fn require_success(answer: &Message) -> anyhow::Result<()> {
    let Some(result) = answer.result() else { bail!("the answer has no result") };
    if result.is_success() {
        return Ok(());
    }
    let shown = MessageSummary::of(answer);
    let reason = shown.error_message.as_deref().map(|reason| format!(": {}", printable(reason))).unwrap_or_default();
    let advice = advice::on_result(result, failed_avp(answer).as_ref(), &reason);
    bail!("{}{reason}{}", shown.heading(), advice.map(|advice| format!("; {advice}")).unwrap_or_default())
}

fn failed_avp(answer: &Message) -> Option<Avp> {
    answer.avps.find(&base::FAILED_AVP)?.as_group().ok()?.into_iter().next()
}

#[derive(Serialize)]
pub struct MessageSummary {
    command: &'static str,
    origin_host: Option<String>,
    result: Option<u32>,
    result_name: Option<&'static str>,
    /// Whether the result is an Experimental-Result.
    experimental: Option<bool>,
    error_message: Option<String>,
    failed_avp: Option<String>,
    /// The Service-Indication at which an update of several items failed.
    failed_service: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    redirect_hosts: Option<String>,
    pub identity: Option<String>,
    pub private_identity: Option<String>,
    pub wildcard: Option<String>,
    expiry: Option<String>,
    pub user_data: Option<String>,
}

impl MessageSummary {
    pub fn of(message: &Message) -> Self {
        let lossy = |avp: &Avp| String::from_utf8_lossy(&avp.data).into_owned();
        let text = |def: &AvpDef| message.avps.find(def).map(lossy);
        let decoded = |data: &Avp| xml::decode(&data.data).map_or_else(|_| lossy(data), Into::into);
        let avp_name = |failed: Avp| match base::ALL.iter().chain(avp::ALL).find(|def| failed.is(def)) {
            Some(def) => def.name.to_owned(),
            None => format!("{} of vendor {}", failed.code, failed.vendor),
        };
        let instance = message.avps.find(&avp::REPOSITORY_DATA_ID).and_then(|group| group.as_group().ok());
        let expiry = message.avps.find(&avp::EXPIRY_TIME).and_then(|time| time.as_time().ok());
        let result = message.result();
        let redirect_hosts: Vec<String> = message.avps.all(&base::REDIRECT_HOST).map(lossy).collect();
        Self {
            command: match message.command {
                sh::UDR => "UDA",
                sh::PUR => "PUA",
                sh::SNR => "SNA",
                _ => "PNR",
            },
            origin_host: text(&base::ORIGIN_HOST),
            result: result.map(|result| result.code),
            result_name: result.and_then(results::name),
            experimental: result.map(|result| result.vendor != 0),
            error_message: text(&base::ERROR_MESSAGE),
            failed_avp: failed_avp(message).map(avp_name),
            failed_service: instance.and_then(|members| members.find(&avp::SERVICE_INDICATION).map(lossy)),
            redirect_hosts: (!redirect_hosts.is_empty()).then(|| redirect_hosts.join(" ")),
            identity: sh::client::user_identity(message).map(|identity| identity.to_string()),
            private_identity: text(&base::USER_NAME),
            wildcard: text(&avp::WILDCARDED_PUBLIC_IDENTITY).or_else(|| text(&avp::WILDCARDED_IMPU)),
            expiry: expiry.and_then(|time| jiff::Timestamp::from_second(time).ok()).map(|time| time.to_string()),
            user_data: message.avps.find(&avp::USER_DATA).map(decoded),
        }
    }

    fn heading(&self) -> String {
        match (self.result, &self.identity) {
            (Some(code), _) => format!("{code} {}", self.result_name.unwrap_or("(a result that Sh does not define)")),
            (None, Some(identity)) => format!("{} for {}", self.command, printable(identity)),
            (None, None) => self.command.to_owned(),
        }
    }
}

impl fmt::Display for MessageSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.heading())?;
        let details = [
            ("Failed AVP", &self.failed_avp),
            ("Failed service", &self.failed_service),
            ("Redirect hosts", &self.redirect_hosts),
            ("Private identity", &self.private_identity),
            ("Wildcard", &self.wildcard),
            ("Expires", &self.expiry),
        ];
        for (name, value) in details {
            value.iter().try_for_each(|value| write!(f, "\n{name}: {}", printable(value)))?;
        }
        match self.user_data.as_deref().map(|data| (data, indented(data, 0))) {
            Some((_, Ok(document))) => write!(f, "\n{}", document.trim_end()),
            Some((data, Err(error))) => {
                write!(f, "\nUser-Data cannot be read ({}):\n{}", printable(&error.to_string()), printable(data))
            }
            None if self.command == "UDA" && self.result == Some(ResultCode::SUCCESS.code) => {
                f.write_str("\nThere is no such data.")
            }
            None => Ok(()),
        }
    }
}
