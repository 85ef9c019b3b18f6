//! What a request needs of the device's MME or SGSN (TS 29.328 §7.6.6, §7.6.7, §7.6.17 and §7.6.18).

use super::answer::{Refusal, Reply};
use super::pull::pull;
use super::reference::Reference;
use super::request::{Body, Request, TimeZone};
use super::user::User;
use crate::subscriber::{Device, Inquiry, LocationInquiry, NodeKind, Subscriber};

impl Request {
    /// For a UDR. `None` if no serving node has anything to add.
    pub fn inquiry(&self) -> Option<Inquiry> {
        let keys = &self.keys.nodes;
        let is_requested = |kind: &NodeKind| if *kind == NodeKind::Mme { keys.mme } else { keys.sgsn };
        let nodes: Vec<NodeKind> = NodeKind::ALL.into_iter().filter(is_requested).collect();
        let asks_nodes_for = |reference| !nodes.is_empty() && self.references.contains(&reference);
        let cell = !keys.address_only && keys.time_zone != Some(TimeZone::Alone);
        let location = asks_nodes_for(Reference::LOCATION_INFORMATION).then_some(LocationInquiry {
            cell,
            is_active: cell && keys.active_retrieval,
            rat_type: cell && keys.rat_type,
            time_zone: !keys.address_only && keys.time_zone.is_some(),
        });
        let (state, tads) =
            (asks_nodes_for(Reference::USER_STATE), self.references.contains(&Reference::TADS_INFORMATION));
        (location.is_some() || state || tads).then_some(Inquiry { nodes, location, state, tads })
    }

    /// Whether it is an SNR that makes or renews a subscription to reachability.
    pub fn awaits_reachability(&self) -> bool {
        matches!(self.body, Body::Subscribe(terms) if !terms.unsubscribe)
            && self.references.contains(&Reference::UE_REACHABILITY_FOR_IP)
    }

    /// The one device that the request is about. `None` if the request is to be refused.
    pub fn device<'a>(&'a self, subscriber: &'a Subscriber) -> Option<&'a Device> {
        User::admit(self, Some(subscriber)).ok()?.device()
    }
}

/// Like [`pull`], with `live` in place of the stored device: the same, with what its serving nodes have just said.
pub fn pull_live(request: &Request, mut subscriber: Subscriber, live: &Device) -> Result<Reply, Refusal> {
    let devices = subscriber.private_identities.iter_mut();
    devices.filter(|device| device.impi == live.impi).for_each(|device| device.clone_from(live));
    let mut request = request.clone();
    request.keys.nodes.is_live = true;
    pull(&request, Some(&subscriber))
}
