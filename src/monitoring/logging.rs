//! Logs on standard error, as text or JSON. An event is one line, whatever its fields hold.

use std::fmt::Write;
use std::io::{IsTerminal, stderr};
use std::sync::LazyLock;

use arc_swap::ArcSwap;
use serde::Deserialize;
use tracing::subscriber::Interest;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::FormatFields;
use tracing_subscriber::fmt::format::{DefaultFields, Writer};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{Layer, fmt};

static LEVELS: LazyLock<ArcSwap<Targets>> = LazyLock::new(ArcSwap::default);

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Log {
    /// A level, or a list of `tracing` directives.
    pub level: String,
    pub format: LogFormat,
    pub user_data: bool,
}

impl Default for Log {
    fn default() -> Self {
        Self { level: "info".to_owned(), format: LogFormat::Text, user_data: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogFormat {
    Text,
    Json,
}

/// A level, then any number of `,module=level`.
pub fn filter(directives: &str) -> Result<Targets, String> {
    let is_level =
        |directive: &str| directive.rsplit('=').next().is_some_and(|level| level.parse::<LevelFilter>().is_ok());
    let parsed = directives.parse().ok().filter(|_| directives.split(',').all(is_level));
    parsed.ok_or_else(|| {
        format!("{directives:?} is not error, warn, info, debug or trace, with any ,MODULE=LEVEL after it")
    })
}

pub fn start(settings: &Log) {
    // A log that cannot be written, as on a full disk or a closed pipe, must not end the service.
    let lines = fmt::layer().with_writer(stderr).with_target(false).log_internal_errors(false);
    let coloured = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = match settings.format {
        LogFormat::Text => lines.with_ansi(coloured).fmt_fields(OneLine).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
    };
    set_level(settings);
    // Not `init`, which would also take over the `log` crate: see `ud::ldap::notice`.
    _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(Levels));
}

pub fn set_level(settings: &Log) {
    LEVELS.store(filter(&settings.level).unwrap_or_default().into());
    tracing::callsite::rebuild_interest_cache();
}

/// Decides once for each call site, so that a request pays no lock for the level being changeable.
struct Levels;

impl Levels {
    fn allow(site: &Metadata<'_>) -> bool {
        LEVELS.load().would_enable(site.target(), site.level())
    }
}

impl<S: Subscriber> Layer<S> for Levels {
    fn register_callsite(&self, site: &'static Metadata<'static>) -> Interest {
        if Self::allow(site) { Interest::always() } else { Interest::never() }
    }

    fn enabled(&self, site: &Metadata<'_>, _: Context<'_, S>) -> bool {
        Self::allow(site)
    }
}

/// The usual fields, with line breaks and other control characters escaped.
struct OneLine;

impl<'writer> FormatFields<'writer> for OneLine {
    fn format_fields<R: RecordFields>(&self, mut writer: Writer<'writer>, fields: R) -> std::fmt::Result {
        let mut text = String::new();
        DefaultFields::new().format_fields(Writer::new(&mut text), fields)?;
        let is_special = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
        if !text.contains(is_special) {
            return writer.write_str(&text);
        }
        let mut escaped = String::new();
        for c in text.chars() {
            if is_special(c) { write!(escaped, "{}", c.escape_default())? } else { escaped.push(c) }
        }
        writer.write_str(&escaped)
    }
}
