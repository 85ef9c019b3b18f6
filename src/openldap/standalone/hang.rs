//! Notices a slapd that runs but has stopped working.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use url::Url;

use crate::config::{Account, Config};
use crate::ldap::{Filter, Link, LinkSettings, Update};
use crate::repository::schema::{Tree, touch};

const SECOND: Duration = Duration::from_secs(1);
const SECONDS_WITHOUT_ANSWER: u32 = 15;

pub struct HangProbe {
    url: Url,
    link: LinkSettings,
    /// A write, since a deadlock of writes leaves searches working. Its assertion fails, so it costs no commit.
    update: Update,
}

impl HangProbe {
    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let update = touch(&Tree::new(&config.ud.base).agent, Some(Filter::everything().negated()));
        Ok(Self { url: config.ud.ldap[0].clone(), link: config.directory(Account::Agent)?.link, update })
    }

    /// Any answer is a sign of life, also a refusal.
    pub async fn until_hung(&self) {
        let mut link = None;
        loop {
            sleep(2 * SECOND).await;
            // Counted in steps, so that a pause of the whole machine is not taken for a hang.
            let silence = async {
                for _ in 0..SECONDS_WITHOUT_ANSWER {
                    sleep(SECOND).await;
                }
            };
            tokio::select! {
                answered = self.ask(link) => link = answered,
                () = silence => return,
            }
        }
    }

    async fn ask(&self, link: Option<Link>) -> Option<Link> {
        let deadline = Instant::now() + 3600 * SECOND;
        let link = match link.filter(Link::is_open) {
            Some(link) => link,
            None => Link::open(&self.url, &self.link, deadline).await.ok()?,
        };
        _ = link.write(&self.update, deadline).await;
        Some(link)
    }
}
