//! `sh update`: from a value, a piece of XML or a whole document to a PUR.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::link::Link;
use super::output::require_success;
use super::peer::Purpose;
use super::request::RequestArgs;
use crate::config::Config;
use crate::sh::{self, Features, Reference, client, dictionary as avp, results};
use crate::xml;

const HEADING: &str = "The change";
use crate::support::file;

/// More than a Diameter message or a Notify may have, so that a tester can send one that is too large.
const MAX_INPUT_BYTES: u64 = 64 << 20;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct Change {
    /// For reference 0, the XML to store; for 18 and 19, active or inactive; for 24 and 27, a number;
    /// or a whole Sh-Data document
    #[arg(long, value_name = "VALUE", group = "source", help_heading = HEADING)]
    data: Option<String>,
    /// The same from a file, or with - from standard input
    #[arg(long, value_name = "FILE", group = "source", help_heading = HEADING)]
    data_file: Option<PathBuf>,
    /// Send this file as User-Data, byte for byte and unchecked
    #[arg(long, value_name = "FILE", group = "source", help_heading = HEADING)]
    user_data_file: Option<PathBuf>,
    /// Remove the repository data (0) or the IP-SM-GW number (24)
    #[arg(long, group = "source", help_heading = HEADING)]
    remove: bool,
    /// The new sequence number, 0 for new data [default: the next, found by a pull]
    #[arg(long, value_name = "N", help_heading = HEADING)]
    sequence: Option<u16>,
}

enum Content {
    Document(Vec<u8>),
    /// The document is built once the sequence number is known. No data means a removal.
    Repository {
        service: String,
        data: Option<String>,
    },
}

/// A file, or with `-` standard input.
pub fn read_input(path: &Path) -> anyhow::Result<Vec<u8>> {
    let read = match path == Path::new("-") {
        true => file::read_at_most(std::io::stdin(), MAX_INPUT_BYTES),
        false => file::read(path, MAX_INPUT_BYTES),
    };
    read.with_context(|| format!("cannot read {}", path.display()))
}

impl Change {
    pub async fn send(&self, config: &Config, args: &RequestArgs) -> anyhow::Result<()> {
        let content = self.content(args)?;
        ensure!(
            self.sequence.is_none() || matches!(content, Content::Repository { .. }),
            "--sequence goes only with reference 0 and --service; a whole document has its own numbers"
        );
        let mut link = args.connect(config, Purpose::Update).await?;
        let answer = async {
            let document = match content {
                Content::Document(document) => document,
                Content::Repository { service, data } => {
                    let sequence = match self.sequence {
                        Some(given) => given,
                        None => next_sequence(&mut link, args, &service).await?,
                    };
                    client::repository_document(&service, sequence, data.as_deref()).into()
                }
            };
            let features = args.keys.features(needed_feature(args, &document));
            let avps = [features, args.keys.user_avps(), vec![avp::USER_DATA.bytes(document)]].concat();
            link.request(sh::PUR, &args.target, avps).await
        };
        let answer = answer.await;
        link.close().await;
        args.format.print_answer(&answer?)
    }

    fn content(&self, args: &RequestArgs) -> anyhow::Result<Content> {
        let bytes = match (&self.user_data_file, &self.data_file, &self.data) {
            (Some(path), ..) => return read_input(path).map(Content::Document),
            (_, Some(path), _) => read_input(path)?,
            (.., Some(data)) if Path::new(data.trim_start_matches('@')).is_file() && data.contains('.') => {
                bail!("--data names a file, and would be stored as that text; use --data-file")
            }
            (.., Some(data)) => data.clone().into_bytes(),
            _ => return value_for(args, None),
        };
        let text = match &self.data {
            Some(typed) => typed.into(),
            None => xml::decode(&bytes).context("cannot decode --data-file")?,
        };
        ensure!(!text.is_empty() || self.data.is_some(), "--data-file is empty; to store nothing, give --data ''");
        let text = without_declaration(&text);
        if !xml::parse(text).is_ok_and(|root| root.name == "Sh-Data") {
            return value_for(args, Some(text));
        }
        ensure!(
            args.keys.services.is_empty() && args.keys.dsai_tags.is_empty(),
            "the data is a whole Sh-Data document, which names its own keys; leave out --service and --dsai-tag"
        );
        Ok(Content::Document(format!(r#"<?xml version="1.0" encoding="UTF-8"?>{text}"#).into()))
    }
}

fn without_declaration(text: &str) -> &str {
    let declaration =
        text.trim_ascii_start().strip_prefix("<?xml").filter(|rest| rest.starts_with(char::is_whitespace));
    declaration.and_then(|rest| rest.split_once("?>")).map_or(text, |(_, rest)| rest.trim_ascii_start())
}

/// No value means a removal.
fn value_for(args: &RequestArgs, value: Option<&str>) -> anyhow::Result<Content> {
    let &[number] = &args.target.references.0[..] else {
        bail!("an update of several references needs a whole Sh-Data document as --data or --data-file")
    };
    let document = match (Reference::from_number(number), value) {
        (Some(Reference::REPOSITORY_DATA), _) => {
            let element = format!("<ServiceData>{}</ServiceData>", value.unwrap_or_default());
            xml::parse_keeping(&element, &["ServiceData"]).context("the data cannot stand in ServiceData")?;
            let service = exactly_one(&args.keys.services, "--service")?.to_owned();
            return Ok(Content::Repository { service, data: value.map(str::to_owned) });
        }
        (Some(Reference::SMS_REGISTRATION_INFO), _) => client::gateway_document(value.map(str::trim)),
        (_, None) => bail!("only references 0 and 24 can be removed"),
        (Some(Reference::PSI_ACTIVATION), Some(value)) => client::psi_document(is_active(value)?),
        (Some(Reference::DSAI), Some(value)) => {
            client::dsai_document(exactly_one(&args.keys.dsai_tags, "--dsai-tag")?, is_active(value)?)
        }
        (Some(Reference::STN_SR), Some(value)) => client::stn_sr_document(value.trim()),
        _ => bail!("Sh updates references 0, 18, 19, 24 and 27; to try {number}, give a whole Sh-Data document"),
    };
    Ok(Content::Document(document.into()))
}

fn exactly_one<'a>(values: &'a [String], flag: &str) -> anyhow::Result<&'a str> {
    match values {
        [one] => Ok(one),
        [] => bail!("this update needs {flag}"),
        _ => bail!("give {flag} once; to change several, give a whole Sh-Data document"),
    }
}

/// Digits are refused, because 1 is active for a PSI and inactive for a DSAI.
fn is_active(value: &str) -> anyhow::Result<bool> {
    match value.trim().to_ascii_lowercase().as_str() {
        "active" => Ok(true),
        "inactive" => Ok(false),
        _ => bail!("the data must be active or inactive, not {value:?}"),
    }
}

fn needed_feature(args: &RequestArgs, document: &[u8]) -> Option<Features> {
    if args.target.references.0.len() > 1 {
        return Some(Features::UPDATE_EFF | Features::UPDATE_EFF_ENHANCE);
    }
    let root = xml::parse_keeping(&xml::decode(document).ok()?, &["ServiceData"]).ok()?;
    root.named("RepositoryData").nth(1).map(|_| Features::UPDATE_EFF)
}

async fn next_sequence(link: &mut Link, args: &RequestArgs, service: &str) -> anyhow::Result<u16> {
    const CONTEXT: &str = "the pull for the sequence number failed (--sequence skips it)";
    let keys = [args.keys.user_avps(), vec![avp::SERVICE_INDICATION.text(service)]].concat();
    let answer = link.request(sh::UDR, &args.target, keys).await.context(CONTEXT)?;
    if answer.result() == Some(results::USER_DATA_NOT_AVAILABLE) {
        return Ok(0);
    }
    if let Err(failure) = require_success(&answer) {
        args.format.print(&answer)?;
        return Err(failure.context(CONTEXT));
    }
    let Some(data) = client::user_data(&answer).filter(|data| !data.is_empty()) else { return Ok(0) };
    let root = xml::decode(data).and_then(|text| xml::parse_keeping(&text, &["ServiceData"])).context(CONTEXT)?;
    let Some(stored) = root.child("RepositoryData") else { return Ok(0) };
    let sequence = stored.child("SequenceNumber").and_then(|number| number.text.trim().parse().ok());
    match sequence.context("the HSS gave no sequence number; give --sequence")? {
        // TS 29.328 §6.1.1.1: this is how absent data is shown.
        0 if stored.child("ServiceData").is_none() => Ok(0),
        stored => Ok(client::successor(stored)),
    }
}
