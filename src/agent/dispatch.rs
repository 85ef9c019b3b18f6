//! Turns events into Notify requests that hold only committed values.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::sleep;

use super::backlog::{SyncEvent, Work};
use super::{Agent, deadline};
use crate::ldap::{ENTRY_CSN, Entry, LdapError};
use crate::repository::UdSubscription;
use crate::repository::mapping::is_sent_by;
use crate::repository::schema::is_bookkeeping;
use crate::soap::{Attribute, Change, MAX_BODY, Modification, Notify, Object, Values};
use crate::xml;

const LOOKUP_BATCH: usize = 32;
const NOTIFIES_AT_ONCE: usize = 32;
const PAUSE: Duration = Duration::from_millis(100);

impl SyncEvent {
    /// Whether `entry` shows the event with this CSN, or a later state.
    fn is_committed(&self, entry: Option<&Entry>, csn: &str) -> bool {
        match self.change {
            Change::Add | Change::Modify => {
                entry.is_some_and(|entry| entry.text(ENTRY_CSN).is_none_or(|own| own >= csn))
            }
            Change::Delete => entry.is_none(),
            Change::None => true,
        }
    }
}

impl Agent {
    pub(super) async fn keep_dispatching(self: &Arc<Self>) {
        let permits = Arc::new(Semaphore::new(NOTIFIES_AT_ONCE));
        loop {
            let batch = self.backlog.take(LOOKUP_BATCH).await;
            let changed = batch.iter().flat_map(|work| &work.events).map(|event| &event.dn).collect::<Vec<_>>();
            let Ok(subscriptions) = self.store.ud_subscriptions_on(changed.into_iter(), deadline()).await else {
                batch.into_iter().for_each(|work| self.backlog.finish(work, false));
                sleep(PAUSE).await;
                continue;
            };
            for work in batch {
                let covers = |each: &&UdSubscription| {
                    work.events.iter().any(|event| each.covers(&self.store.tree, &event.dn, event.change))
                };
                let concerned: Vec<UdSubscription> = subscriptions.iter().filter(covers).cloned().collect();
                let listing = self.lists_to_update(&work, &subscriptions);
                if concerned.is_empty() && listing.is_empty() {
                    self.backlog.finish(work, true);
                    continue;
                }
                while !concerned.is_empty() && !self.has_recipients().await {
                    sleep(PAUSE).await;
                }
                let (agent, permit) = (self.clone(), permits.clone().acquire_owned().await);
                tokio::spawn(async move {
                    let outcome = agent.update_lists_around(&work, listing, agent.notify(&work, &concerned)).await;
                    drop(permit);
                    if let Err(cause) = &outcome {
                        tracing::warn!(subscriber = work.subscriber, cause, "a Notify will be tried again");
                        sleep(PAUSE * (1 << work.failures.min(6))).await;
                    }
                    agent.backlog.finish(work, outcome.is_ok());
                });
            }
        }
    }

    /// One Notify for each subscribing front end, however many servers subscribed through it.
    async fn notify(&self, work: &Work, subscriptions: &[UdSubscription]) -> Result<(), String> {
        let failed = |error: LdapError| error.to_string();
        let updated = self.updated_by_pur(&work.events).await.map_err(failed)?;
        let is_sender = |each: &UdSubscription| updated.as_ref().is_some_and(|data| is_sent_by(data, &each.front_end));
        let mut groups = BTreeMap::<_, Vec<&UdSubscription>>::new();
        for subscription in subscriptions.iter().filter(|each| !is_sender(each)) {
            // TS 29.335 §6.7: serviceName finds a service within one front end, so each such service is told.
            let service = subscription.service_name.as_ref().filter(|_| !subscription.any_front_end);
            groups
                .entry((&subscription.front_end, subscription.any_front_end, service))
                .or_default()
                .push(subscription);
        }
        if groups.is_empty() {
            return Ok(());
        }
        let (changes, mut outcome) = (self.confirm(&work.events, updated).await.map_err(failed)?, Ok(()));
        for ((front_end, any, _), group) in groups {
            let is_covered = |(event, _): &&(&SyncEvent, _)| {
                // An entry of a mapped tree comes with the event that names its subscriber.
                let is_mapped = !work.subscriber.is_empty() && self.store.tree.locate(&event.dn).is_none();
                is_mapped || group.iter().any(|each| each.covers(&self.store.tree, &event.dn, event.change))
            };
            let mut objects: Vec<Object> =
                changes.iter().filter(is_covered).map(|(event, entry)| self.object(event, entry.as_ref())).collect();
            // Escaping can make a value six times as long. A front end reads what it is not sent.
            if changes.iter().flat_map(|(_, entry)| entry).map(Entry::size).sum::<usize>() > MAX_BODY / 8 {
                objects.iter_mut().for_each(|object| object.attributes.clear());
            }
            if !objects.is_empty() {
                let service_name = group[0].service_name.clone();
                outcome = outcome.and(self.send(front_end, any, service_name, &Notify { objects }).await);
            }
        }
        outcome
    }

    /// The entry, if the events are those of PURs on one entry below the root. In the root, these write no user data.
    async fn updated_by_pur(&self, events: &[SyncEvent]) -> Result<Option<Entry>, LdapError> {
        let is_root = |event: &SyncEvent| matches!(self.store.tree.locate(&event.dn), Some((_, None)));
        let [one, other] = events else { return Ok(None) };
        let (root, data) = if is_root(one) { (one, other) } else { (other, one) };
        if !(is_root(root) && events.iter().all(|event| event.is_by_front_end && event.change == Change::Modify)) {
            return Ok(None);
        }
        let entry = self.store.directory.entry(&data.dn.to_string(), deadline()).await?;
        Ok(entry.filter(|entry| data.is_committed(Some(entry), &data.last)))
    }

    /// Reads the entries, and drops the events of transactions that were rolled back. `read` has one already.
    async fn confirm<'a>(
        &self,
        events: &'a [SyncEvent],
        mut read: Option<Entry>,
    ) -> Result<Vec<(&'a SyncEvent, Option<Entry>)>, LdapError> {
        let (mut confirmed, mut has_waited) = (Vec::new(), false);
        for event in events {
            let dn = event.dn.to_string();
            let mut entry = match read.take_if(|entry| event.dn.names(&entry.dn)) {
                None => self.store.directory.entry(&dn, deadline()).await?,
                read => read,
            };
            if !has_waited && !event.is_committed(entry.as_ref(), &event.last) {
                self.store.wait_for_running_write(deadline()).await?;
                has_waited = true;
                entry = self.store.directory.entry(&dn, deadline()).await?;
            }
            if event.is_committed(entry.as_ref(), &event.first) {
                confirmed.push((event, entry));
            }
        }
        Ok(confirmed)
    }

    fn object(&self, event: &SyncEvent, entry: Option<&Entry>) -> Object {
        let modification = if event.change == Change::Add { Modification::Add } else { Modification::Replace };
        let shown = entry.filter(|_| event.change != Change::None).into_iter().flat_map(|entry| &entry.attributes);
        let attribute = |(name, values): &(String, Vec<String>)| Attribute {
            name: name.clone(),
            modification,
            values: Values::Current(values.clone()),
        };
        // XML cannot carry octets.
        let is_text = |name: &str| {
            entry.is_some_and(|entry| {
                entry.octets(name).all(|value| str::from_utf8(value).is_ok_and(|text| text.chars().all(xml::is_char)))
            })
        };
        let is_shown = |name: &str| !is_bookkeeping(name) && self.store.mapping.is_reported(name) && is_text(name);
        let mut attributes: Vec<_> = shown.filter(|(name, _)| is_shown(name)).map(attribute).collect();
        // A value that has passed since its event is given as the value from before.
        for (name, before) in event.reachability.iter().flatten() {
            let Some(after) = entry.map(|entry| entry.values(name).to_vec()).filter(|after| after != before) else {
                continue;
            };
            attributes.retain(|attribute| !attribute.name.eq_ignore_ascii_case(name));
            attributes.push(Attribute {
                name: name.clone(),
                modification,
                values: Values::Changed { before: before.clone(), after },
            });
        }
        Object {
            object_class: self.store.tree.class_of(&event.dn).map(str::to_owned),
            dn: Some(event.dn.to_string()),
            operation: if entry.is_none() { Change::Delete } else { event.change },
            attributes,
        }
    }
}
