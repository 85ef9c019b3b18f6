//! `subscriber show` and `subscriptions`.

use std::io::{BufWriter, Write, stdout};

use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::Value;

use crate::ldap::with_searches;
use crate::provisioning::{Provisioner, describe_subscription, problems_of, tidy};
use crate::repository::{Stored, Subscription};
use crate::subscriber::Subscriber;
use crate::support::clock;
use crate::support::log_limit::printable;

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    subscriber: Subscriber,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    subscriptions: Vec<Value>,
}

pub async fn show(provisioner: &Provisioner, name: &str, explain: bool) -> anyhow::Result<()> {
    let (found, searches) = with_searches(provisioner.find(name)).await;
    // They matter most when nothing was found.
    if explain {
        print_section("Searches", &searches)?;
    }
    let stored = found?;
    if explain {
        print_section("Fields", &provisioner.store.explain(&stored)?)?;
    }
    report_problems(&stored);
    let subscriptions = provisioner.subscriptions_of(&stored).await?.iter().map(describe_subscription).collect();
    let shown = Shown { subscriber: tidy(stored.subscriber), subscriptions };
    Ok(writeln!(stdout(), "{}", serde_json::to_string_pretty(&shown)?)?)
}

fn print_section(heading: &str, lines: &[String]) -> std::io::Result<()> {
    let lines: String = lines.iter().map(|line| format!("  {}\n", printable(line))).collect();
    writeln!(stdout(), "{heading}:\n{lines}")
}

/// Whether there are any.
pub fn report_problems(stored: &Stored) -> bool {
    let problems = problems_of(stored);
    for problem in &problems {
        eprintln!("subscriber {:?}: {}", stored.subscriber.id, printable(problem));
    }
    !problems.is_empty()
}

#[derive(clap::Args)]
pub struct Subscriptions {
    /// Only those to this subscriber: its id, or any of its identities, IMSIs or numbers
    id: Option<String>,
    /// Only those of this application server
    #[arg(long, value_name = "HOST")]
    server: Option<String>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

impl Subscriptions {
    pub async fn run(self, provisioner: &Provisioner) -> anyhow::Result<()> {
        let mut subscriptions = match &self.id {
            Some(name) => {
                let found = provisioner.subscriptions_of(&provisioner.find(name).await?).await?;
                stream::iter(found).map(Ok).boxed_local()
            }
            None => provisioner.store.all_subscriptions(self.server.as_deref()).await?.boxed_local(),
        };
        let mut out = BufWriter::new(stdout());
        let now = clock::now_millis();
        while let Some(subscription) = subscriptions.next().await.transpose()? {
            let is_of_server = self.server.as_ref().is_none_or(|host| host.eq_ignore_ascii_case(&subscription.host));
            if is_of_server && !subscription.has_expired(now) {
                writeln!(out, "{}", self.line(&subscription))?;
            }
        }
        Ok(out.flush()?)
    }

    /// As text, tabs separate the server, the subscriber, the identity, the reference and the rest.
    fn line(&self, subscription: &Subscription) -> String {
        const COLUMNS: [&str; 4] = ["server", "subscriber", "identity", "reference"];
        let fields = describe_subscription(subscription);
        if self.json {
            return fields.to_string();
        }
        let text = |value: &Value| printable(&value.as_str().map_or_else(|| value.to_string(), str::to_owned));
        let others = fields.as_object().into_iter().flatten().filter(|(name, _)| !COLUMNS.contains(&name.as_str()));
        let others: Vec<String> = others.map(|(name, value)| format!("{name}={}", text(value))).collect();
        format!("{}\t{}", COLUMNS.map(|column| text(&fields[column])).join("\t"), others.join(" "))
    }
}
