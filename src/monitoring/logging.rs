//! Logs on standard error, as text or JSON. An event is one line, whatever its fields hold.

use std::io::{IsTerminal, stderr};
use std::path::PathBuf;
use std::sync::LazyLock;

use arc_swap::ArcSwap;
use serde::Deserialize;
use smart_default::SmartDefault;
use tracing::subscriber::Interest;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::FormatFields;
use tracing_subscriber::fmt::format::{DefaultFields, Writer};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{Layer, fmt};

use super::output::Output;
pub use super::output::write_above;
use crate::support::log_limit::{AUDIT, printable};

/// Modules of release 0.1 that `log.level` may name, and where their code is now. A module precedes its children.
const MOVED_MODULES: &[(&str, &str)] = &[
    ("hss_fe::admin", "hss_fe::provisioning"),
    ("hss_fe::admin::document", "hss_fe::provisioning::formats"),
    ("hss_fe::frontend::delivery", "hss_fe::notifications"),
    ("hss_fe::frontend::delivery::push", "hss_fe::notifications"),
    ("hss_fe::frontend::delivery::worker", "hss_fe::notifications"),
    ("hss_fe::frontend::ending", "hss_fe::notifications"),
    ("hss_fe::frontend::notify", "hss_fe::notifications"),
    ("hss_fe::frontend::recorder", "hss_fe::notifications"),
    ("hss_fe::frontend::sweep", "hss_fe::notifications"),
    ("hss_fe::standalone", "hss_fe::openldap::standalone"),
    ("hss_fe::text", "hss_fe::support::text"),
    ("hss_fe::ud", "hss_fe::repository"),
    ("hss_fe::ud::ldap", "hss_fe::ldap"),
    ("hss_fe::udr_agent", "hss_fe::agent"),
];

static LEVELS: LazyLock<ArcSwap<Targets>> = LazyLock::new(ArcSwap::default);

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Log {
    /// A level, or a list of `tracing` directives.
    #[default("info")]
    pub level: String,
    #[default(LogFormat::Text)]
    pub format: LogFormat,
    pub user_data: bool,
    /// Takes the audit lines instead of standard error.
    pub audit_file: Option<PathBuf>,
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
    parsed.map(with_moved_modules).ok_or_else(|| {
        format!("{directives:?} is not error, warn, info, debug or trace, with any ,MODULE=LEVEL after it")
    })
}

/// Gives each level also to the modules that now hold the named code. The more specific name wins, as ever.
fn with_moved_modules(given: Targets) -> Targets {
    let mut named: Vec<(&str, LevelFilter)> = given.iter().collect();
    named.sort_by_key(|(name, _)| name.len());
    // Only a directive that names the audit log changes its level.
    let mut all = given.clone().with_target(AUDIT, LevelFilter::INFO);
    for &(name, level) in &named {
        let inside = MOVED_MODULES.iter().filter(|(old, new)| old.starts_with(name) && !new.starts_with(name));
        all.extend(inside.map(|(_, new)| (*new, level)));
        let around = MOVED_MODULES.iter().rev().find_map(|(old, new)| Some((new, name.strip_prefix(old)?)));
        all.extend(around.map(|(new, rest)| (format!("{new}{rest}"), level)));
    }
    all.with_targets(named)
}

pub fn start(settings: &Log) {
    // A log that cannot be written, as on a full disk or a closed pipe, must not end the service.
    let lines = fmt::layer()
        .with_writer(Output { audit_file: settings.audit_file.clone() })
        .with_target(false)
        .log_internal_errors(false);
    let is_terminal = stderr().is_terminal() && settings.audit_file.is_none();
    let coloured = is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = match settings.format {
        LogFormat::Text => lines.with_ansi(coloured).fmt_fields(OneLine).boxed(),
        LogFormat::Json => lines.json().with_target(true).flatten_event(true).with_span_list(false).boxed(),
    };
    set_level(settings);
    // Not `init`, which would also pass on the lines of ldap3, and those may quote entries.
    _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(Levels));
}

pub fn set_level(settings: &Log) {
    LEVELS.store(filter(&settings.level).unwrap_or_default().into());
    tracing::callsite::rebuild_interest_cache();
}

/// A filter that SIGHUP can change. It decides once for each call site, so that a request takes no lock.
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
        // Each request's span comes through here, so plain text is not copied.
        match text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            true => writer.write_str(&text),
            false => writer.write_str(&printable(&text)),
        }
    }
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    #[test]
    fn module_names_of_release_0_1_still_select_their_code() {
        for (directives, module, debugs) in [
            ("info,hss_fe::ud=debug", "hss_fe::ldap::writers", true),
            ("info,hss_fe::ud=debug", "hss_fe::repository::subscribers", true),
            ("info,hss_fe::ud=debug", "hss_fe::frontend", false),
            ("info,hss_fe::ud::ldap=debug", "hss_fe::repository", false),
            ("info,hss_fe::ud::ldap=warn,hss_fe::ud=debug", "hss_fe::ldap::server", false),
            ("info,hss_fe::ud::ldap::server=debug", "hss_fe::ldap::server", true),
            ("info,hss_fe::ud::ldap::server=debug", "hss_fe::ldap::writers", false),
            ("info,hss_fe::udr_agent=debug", "hss_fe::agent::follow", true),
            ("info,hss_fe::admin=debug", "hss_fe::provisioning::formats", true),
            ("info,hss_fe::standalone=debug", "hss_fe::openldap::standalone::supervisor", true),
            ("info,hss_fe::frontend=debug", "hss_fe::notifications::sweep", true),
            ("info,hss_fe::frontend=debug", "hss_fe::frontend::service", true),
            ("info,hss_fe::frontend::delivery::push=debug", "hss_fe::notifications::deliver", true),
            ("hss_fe::notifications=warn,hss_fe::frontend=debug", "hss_fe::notifications", false),
            ("hss_fe=warn,hss_fe::openldap=debug", "hss_fe::openldap::standalone", true),
        ] {
            assert_eq!(
                filter(directives).unwrap().would_enable(module, &Level::DEBUG),
                debugs,
                "{directives} {module}"
            );
        }
    }
}
