//! Subscriptions that last as long as a command does.

use std::time::Duration;

use anyhow::Context;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::keys::{Keys, Target};
use super::link::{Link, Sender};
use super::output::{MessageSummary, is_success, require_success};
use super::peer::duration;
use super::subscribed::{Subscription, is_subscribed};
use crate::diameter::{Avp, AvpList, Message, ResultCode};
use crate::sh::{self, dictionary as avp, results};
use crate::support::clock;

/// A command that is killed cannot unsubscribe, so it subscribes for this long and renews.
const LEASE: Duration = Duration::from_secs(300);
/// What the Time format can hold (RFC 4330 §3), from 1970 on.
const TIMES: std::ops::RangeInclusive<i64> = 0..=4_233_462_143;

#[derive(Clone, Default, clap::Args)]
pub struct SubscriptionArgs {
    /// When the subscription ends: after a time such as 1h, or at one such as 2030-01-01T00:00:00Z
    #[arg(long, value_name = "TIME", value_parser = expiry)]
    expiry: Option<i64>,
    /// End the subscription with its first notification
    #[arg(long)]
    pub one_time: bool,
    /// Ask for the present data in the answer
    #[arg(long)]
    send_data: bool,
}

fn seconds_in(time: Duration) -> i64 {
    clock::now_millis() / 1000 + time.as_secs() as i64
}

fn expiry(text: &str) -> Result<i64, &'static str> {
    let at = text.parse().map(jiff::Timestamp::as_second).ok().or_else(|| duration(text).ok().map(seconds_in));
    at.filter(|at| TIMES.contains(at)).ok_or("use a time such as 1h or 2030-01-01T00:00:00Z, before the year 2104")
}

impl SubscriptionArgs {
    pub fn avps(&self, lease: Option<Duration>) -> Vec<Avp> {
        let avps = [
            Some(avp::SUBS_REQ_TYPE.u32(0)),
            self.expiry.or(lease.map(seconds_in)).map(|at| avp::EXPIRY_TIME.time(at)),
            self.send_data.then(|| avp::SEND_DATA_INDICATION.u32(1)),
            self.one_time.then(|| avp::ONE_TIME_NOTIFICATION.u32(0)),
        ];
        avps.into_iter().flatten().collect()
    }
}

pub struct Watcher {
    link: Link,
    options: SubscriptionArgs,
    keep: bool,
    subscribed: Vec<Subscription>,
    renewals: JoinSet<()>,
    ending: CancellationToken,
}

impl Watcher {
    /// With `keep`, it does not unsubscribe at the end.
    pub fn new(link: Link, options: SubscriptionArgs, keep: bool) -> Self {
        Self { link, options, keep, subscribed: Vec::new(), renewals: JoinSet::new(), ending: CancellationToken::new() }
    }

    /// Returns the SNA, whatever its result.
    pub async fn subscribe(&mut self, target: &Target, keys: &Keys) -> anyhow::Result<Message> {
        let is_leased = !self.keep && self.options.expiry.is_none();
        let avps = [keys.avps(target), self.options.avps(is_leased.then_some(LEASE))].concat();
        let answer = self.link.request(sh::SNR, target, avps).await;
        // An SNR that got no answer may have been served all the same.
        if answer.as_ref().ok().is_none_or(is_success) {
            let wildcard = answer.as_ref().ok().and_then(|answer| MessageSummary::of(answer).wildcard);
            let subscription = |(target, keys)| Subscription { target, keys, wildcard: wildcard.clone() };
            self.subscribed.extend(keys.split(target).into_iter().map(subscription));
        }
        let answer = answer?;
        if let Some(pause) = until_renewal(&answer).filter(|_| is_leased) {
            for (target, keys) in keys.split(target) {
                let options = SubscriptionArgs { send_data: false, ..self.options.clone() };
                self.renewals.spawn(renew(self.link.sender.clone(), target, keys, options, pause, self.ending.clone()));
            }
        }
        Ok(answer)
    }

    /// The next PNR of our own, which is yet to be acknowledged. Others are declined. Safe to cancel.
    pub async fn next(&mut self) -> anyhow::Result<Message> {
        loop {
            let pnr = self.link.pnrs.recv().await.context("the Diameter link has closed")?;
            if !is_subscribed(&self.subscribed, &pnr) {
                self.link.sender.decline(&pnr).await;
                continue;
            }
            if self.options.one_time {
                self.ending.cancel();
            }
            return Ok(pnr);
        }
    }

    pub async fn acknowledge(&self, pnr: &Message) {
        self.link.sender.answer(pnr, ResultCode::SUCCESS).await;
    }

    /// Unsubscribes and disconnects. An error in doing so is returned only if `outcome` is `Ok`.
    pub async fn finish(self, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        self.ending.cancel();
        self.renewals.join_all().await;
        let mut ended = Ok(());
        // One by one, since an SNR for several fails as a whole if the data of one is gone.
        for Subscription { target, keys, .. } in self.subscribed.iter().filter(|_| !self.keep) {
            ended = ended.and(unsubscribe(&self.link.sender, target, keys).await);
        }
        let remedy = match self.options.expiry {
            Some(_) => "a subscription is left until its --expiry".to_owned(),
            None => format!("a subscription is left, for at most {}", humantime::format_duration(LEASE)),
        };
        self.link.close().await;
        match (outcome, ended.context(remedy)) {
            (Err(failure), Err(left)) => {
                eprintln!("note: {left}");
                Err(failure)
            }
            (outcome, ended) => outcome.and(ended),
        }
    }
}

async fn unsubscribe(sender: &Sender, target: &Target, keys: &Keys) -> anyhow::Result<()> {
    let answer = sender.request(sh::SNR, target, [keys.avps(target), vec![avp::SUBS_REQ_TYPE.u32(1)]].concat()).await?;
    match answer.result() {
        // The subscription ended when its user or data was removed.
        Some(
            results::USER_UNKNOWN
            | results::SUBS_DATA_ABSENT
            | results::NO_SUBSCRIPTION_TO_DATA
            | results::DSAI_NOT_AVAILABLE,
        ) => Ok(()),
        _ => require_success(&answer),
    }
}

/// Half of the time that the SNA grants, if it sets a limit.
fn until_renewal(answer: &Message) -> Option<Duration> {
    let expiry = answer.avps.find(&avp::EXPIRY_TIME).filter(|_| is_success(answer))?.as_time().ok()?;
    let left = Duration::from_millis((expiry * 1000 - clock::now_millis()).try_into().unwrap_or(0));
    Some((left / 2).clamp(Duration::from_millis(250), LEASE / 2))
}

/// Each subscription is renewed alone, so that the removal of one's data does not fail the renewal of others.
async fn renew(
    sender: Sender,
    target: Target,
    keys: Keys,
    options: SubscriptionArgs,
    pause: Duration,
    ending: CancellationToken,
) {
    while ending.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
        let answer = sender.request(sh::SNR, &target, [keys.avps(&target), options.avps(Some(LEASE))].concat()).await;
        if let Err(error) = answer.and_then(|answer| require_success(&answer)) {
            eprintln!("note: the subscription was not renewed: {error:#}");
        }
    }
}
