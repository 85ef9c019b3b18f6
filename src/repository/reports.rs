//! What a Notify (TS 29.335 Annex A.3) reports of each subscriber.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::error::{ErrorKind, StoreError};
use super::mapping::{Services, Side, Stored};
use super::store::Store;
use crate::ldap::{Dn, ENTRY_UUID, Entry, Search, Source};
use crate::soap::{Change, Notify, Object, Values};
use crate::subscriber::Subscriber;

/// Objects of a Notify, and attributes of each, that are tried for an explanation.
const MAX_TRIED: usize = 32;

/// On a Notify, says that its values were read from the repository after their commit. The front end then compares
/// with the repository alone, so that a Notify which was overtaken on its way cannot be taken for a replay.
pub const COMMITTED_HEADER: &str = "hss-fe-committed";

/// On a Notify, says that `hss-fe replay` has sent it. Its values are then sent on, whatever the repository holds.
pub const REPLAY_HEADER: &str = "hss-fe-replay";

/// On a Notify of `hss-fe replay`, names one playing of a recording.
pub const REPLAY_RUN_HEADER: &str = "hss-fe-replay-run";

/// On the response to a replayed Notify, says why it gave no PNR.
pub const NO_PNR_HEADER: &str = "hss-fe-no-pnr";

/// On a request that only tests the way from the agent to a front end.
pub const PROBE_HEADER: &str = "hss-fe-probe";

pub struct Reports {
    pub each: Vec<Report>,
    /// Any subscriber may have changed.
    pub concerns_everyone: bool,
}

/// The objects of one Notify that are part of one subscriber.
pub struct Report {
    pub subscriber: String,
    objects: Vec<(Dn, Object)>,
}

/// Each state is `None` where the subscriber does not exist.
pub struct ReportedStates {
    pub stored: Option<Subscriber>,
    /// The values that the report gives for before its change are not the stored ones: later changes have followed.
    pub is_outdated: bool,
    /// An error if the values from before cannot be read.
    pub before: Result<Option<Subscriber>, StoreError>,
    pub after: Option<Subscriber>,
}

fn bad_data(problem: impl ToString) -> StoreError {
    StoreError::new(ErrorKind::BadData, problem.to_string())
}

impl Store {
    /// An object's DN is optional (TS 29.335 A.3). One without names no subscriber, and is skipped if any other has one.
    ///
    /// The agent sends one subscriber at a time, and names it. Otherwise the entries of a mapped tree are looked up.
    pub async fn reports(
        &self,
        objects: Vec<Object>,
        is_committed: bool,
        deadline: Instant,
    ) -> Result<Reports, StoreError> {
        if objects.iter().all(|object| object.dn.is_none()) {
            return Err(bad_data("an object has no DN, so it names no subscriber"));
        }
        let (mut subscribers, mut concerns_everyone) = (BTreeMap::<String, Vec<(Dn, Object)>>::new(), false);
        let mut mapped = Vec::new();
        for object in objects {
            let Some(text) = object.dn.as_deref() else {
                tracing::info!("an object of a Notify has no DN, and is skipped");
                continue;
            };
            let dn: Dn = text.parse().map_err(bad_data)?;
            match self.tree.locate(&dn) {
                Some((key, _)) => subscribers.entry(key.to_owned()).or_default().push((dn.clone(), object)),
                None if object.operation == Change::None && self.tree.holds_all_subscribers(&dn) => {
                    concerns_everyone = true
                }
                None => mapped.push((dn, object)),
            }
        }
        let named: Option<Vec<String>> = is_committed.then(|| subscribers.keys().cloned().collect());
        for (dn, object) in mapped {
            let keys = match &named {
                Some(keys) => Some(keys.clone()),
                None => self.subscribers_with(&object, deadline).await?,
            };
            concerns_everyone |= keys.is_none();
            if keys.as_ref().is_some_and(Vec::is_empty) {
                tracing::info!(dn = object.dn, "Notify names an entry that is no part of a subscriber");
            }
            for key in keys.into_iter().flatten() {
                subscribers.entry(key).or_default().push((dn.clone(), object.clone()));
            }
        }
        let each = subscribers.into_iter().map(|(subscriber, objects)| Report { subscriber, objects }).collect();
        Ok(Reports { each, concerns_everyone })
    }

    /// `None` if they are too many to deal with before the Notify is answered.
    async fn subscribers_with(&self, object: &Object, deadline: Instant) -> Result<Option<Vec<String>>, StoreError> {
        const MOST: usize = 64;
        let (dn, linking) = (object.dn.as_deref().unwrap_or_default(), self.mapping.linking_attributes());
        let attributes: Vec<&str> = linking.iter().map(String::as_str).chain([ENTRY_UUID]).collect();
        // An entry that cannot be read is known by its name alone.
        let stored = self.directory.search(Source::Writer, &Search::entry(dn).only(&attributes), deadline).await;
        let entry = stored.unwrap_or_default().pop().unwrap_or_else(|| Entry::at(dn));
        match self.mapping.dependents(&entry, object.operation == Change::Add, deadline).await? {
            Some(dependents) => Ok(self.few_dependents(&dependents, MOST, deadline).await?),
            None => Ok(Some(Vec::new())),
        }
    }

    /// The states of reachability that a report shows the subscriber to have been in. One that is over by now is
    /// not seen by reading, and yet the return from it calls for a PNR (TS 29.328 §7.6.17).
    /// A committed report has all the attributes of an entry, as they were when it was read.
    pub fn passed_states(&self, report: &Report, stored: &Stored, is_committed: bool) -> Vec<Subscriber> {
        let state = |side: Side| {
            let mut entries = stored.entries.clone();
            for (dn, object) in report.objects.iter().filter(|(_, object)| object.operation == Change::Modify) {
                let Some(entry) = entries.iter_mut().find(|entry| dn.names(&entry.dn)) else { continue };
                for name in self.mapping.reachability_attributes() {
                    let listed = object.attributes.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(&name));
                    match (listed.map(|attribute| &attribute.values), side) {
                        (Some(Values::Changed { before, .. }), Side::Before) => entry.set(&name, before),
                        (_, Side::Before) => {}
                        (Some(Values::Changed { after: values, .. } | Values::Current(values)), _) => {
                            entry.set(&name, values)
                        }
                        (None, _) if object.attributes.is_empty() => {}
                        (None, _) => entry.set(&name, [""; 0]),
                    }
                }
            }
            Some(self.mapping.decode(entries).ok()??.subscriber)
        };
        [Some(Side::Before), is_committed.then_some(Side::After)].into_iter().flatten().filter_map(state).collect()
    }

    /// The subscriber as it is stored, and with the report's values laid over that. A reported value that cannot be
    /// read is an error of the kind `BadData`.
    pub async fn reported_states(
        &self,
        report: &Report,
        services: &[String],
        deadline: Instant,
    ) -> Result<ReportedStates, StoreError> {
        let entries = self.mapping.entries(&report.subscriber, Services::Only(services), deadline).await?;
        let state = |side: Side| {
            let mut objects: Vec<_> = report.objects.iter().collect();
            if side == Side::Before {
                objects.reverse();
            }
            let mut entries = entries.clone();
            objects.into_iter().for_each(|(dn, object)| self.mapping.lay_over(&mut entries, dn, object, side));
            self.mapping.decode(entries)
        };
        let stored = self.mapping.decode(entries.clone());
        let stored = stored.map_err(|error| StoreError::new(ErrorKind::Other, error.to_string()))?;
        let after = state(Side::After)?;
        let known_problems = stored.as_ref().map_or(&[][..], |stored| &stored.problems);
        let mut problems = after.iter().flat_map(|after| &after.problems);
        if let Some(problem) = problems.find(|problem| !known_problems.contains(problem)) {
            return Err(bad_data(problem));
        }
        let subscriber = |state: Option<Stored>| state.map(|state| state.subscriber);
        let before = state(Side::Before).map(subscriber).map_err(StoreError::from);
        let is_outdated = report.objects.iter().any(|(dn, object)| self.differs_before(&entries, dn, object));
        Ok(ReportedStates { stored: subscriber(stored), is_outdated, before, after: subscriber(after) })
    }

    /// The reported attributes whose values differ from the stored ones, and yet are no part of the subscriber.
    pub async fn unknown_attributes(&self, report: &Report, deadline: Instant) -> Result<Vec<String>, StoreError> {
        let entries = self.mapping.entries(&report.subscriber, Services::All, deadline).await?;
        let decode = |entries| self.mapping.decode(entries).ok().flatten().map(|stored| stored.subscriber);
        let stored = decode(entries.clone());
        let mut unknown = Vec::new();
        for (dn, object) in report.objects.iter().take(MAX_TRIED) {
            for attribute in object.attributes.iter().take(MAX_TRIED) {
                let alone = Object { attributes: vec![attribute.clone()], object_class: None, dn: None, ..*object };
                let mut laid_over = entries.clone();
                self.mapping.lay_over(&mut laid_over, dn, &alone, Side::After);
                if laid_over.len() == entries.len() && laid_over != entries && decode(laid_over) == stored {
                    unknown.push(attribute.name.clone());
                }
            }
        }
        Ok(unknown)
    }

    /// A Notify that concerns no subscriber.
    pub fn probe_notify(&self) -> Notify {
        let dn = Some(self.tree.marker.clone());
        Notify { objects: vec![Object { object_class: None, dn, operation: Change::None, attributes: Vec::new() }] }
    }

    fn differs_before(&self, entries: &[Entry], dn: &Dn, object: &Object) -> bool {
        let mut before = object.clone();
        before
            .attributes
            .retain(|attribute| matches!(&attribute.values, Values::Changed { before, .. } if !before.is_empty()));
        let mut laid_over = entries.to_vec();
        self.mapping.lay_over(&mut laid_over, dn, &before, Side::Before);
        !before.attributes.is_empty() && laid_over != entries
    }
}
