//! The filter criteria of a public identity: its own, and those of its shared profile.

use std::collections::BTreeSet;

use super::profile::{PublicProfile, Subscriber};
use super::stored_xml::Ifc;

impl Subscriber {
    pub fn shared_profile_names(&self) -> BTreeSet<&str> {
        self.public_identities.iter().filter_map(|public| public.shared_profile.as_deref()).collect()
    }

    /// The valid ones. One of the identity's own takes the place of a shared one with the same priority.
    pub fn filter_criteria<'a>(&'a self, public: &'a PublicProfile) -> Vec<Ifc<'a>> {
        let parse = |stored: &'a String| {
            let report = |error: &_| tracing::debug!(identity = %public.uri, %error, "a stored iFC is left out");
            Ifc::parse(stored).inspect_err(report).ok()
        };
        let mut criteria: Vec<Ifc<'a>> = public.ifcs.iter().filter_map(parse).collect();
        if let Some(shared) = public.shared_profile.as_ref().and_then(|name| self.shared_profiles.get(name)) {
            let own: BTreeSet<u32> = criteria.iter().map(|ifc| ifc.priority).collect();
            criteria.extend(shared.iter().filter_map(parse).filter(|ifc| !own.contains(&ifc.priority)));
        }
        criteria
    }
}
