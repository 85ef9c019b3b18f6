//! What a Notify (TS 29.335 Annex A.3) reports of each subscriber.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::error::{ErrorKind, StoreError};
use super::mapping::{Services, Side, Stored};
use super::store::Store;
use crate::ldap::Dn;
use crate::soap::Object;
use crate::subscriber::Subscriber;

/// On a Notify, says that its values were read from the repository after their commit. The front end then compares
/// with the repository alone, so that a Notify which was overtaken on its way cannot be taken for a replay.
pub const COMMITTED_HEADER: &str = "hss-fe-committed";

/// The objects of one Notify that are part of one subscriber.
pub struct Report {
    pub subscriber: String,
    objects: Vec<(Dn, Object)>,
}

/// Each state is `None` where the subscriber does not exist.
pub struct ReportedStates {
    pub stored: Option<Subscriber>,
    /// An error if the values from before cannot be read.
    pub before: Result<Option<Subscriber>, StoreError>,
    pub after: Option<Subscriber>,
}

fn bad_data(problem: impl ToString) -> StoreError {
    StoreError::new(ErrorKind::BadData, problem.to_string())
}

impl Store {
    pub fn reports(&self, objects: Vec<Object>) -> Result<Vec<Report>, StoreError> {
        let mut subscribers = BTreeMap::<String, Vec<(Dn, Object)>>::new();
        for object in objects {
            let text =
                object.dn.as_deref().ok_or_else(|| bad_data("an object has no DN, so it names no subscriber"))?;
            let dn: Dn = text.parse().map_err(bad_data)?;
            match self.tree.locate(&dn) {
                Some((key, _)) => subscribers.entry(key.to_owned()).or_default().push((dn.clone(), object)),
                None => tracing::info!(dn = text, "Notify names an entry that is no part of a subscriber"),
            }
        }
        Ok(subscribers.into_iter().map(|(subscriber, objects)| Report { subscriber, objects }).collect())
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
        Ok(ReportedStates { stored: subscriber(stored), before, after: subscriber(after) })
    }
}
