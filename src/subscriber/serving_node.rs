//! A device's MME and SGSN, and what they are asked and told.

use super::profile::{Device, PsAccess, ServingNode};
use crate::support::words::words;

words! {
    pub NodeKind matched in_any_case {
        Mme => "mme",
        Sgsn => "sgsn",
    }
}

words! {
    /// What an IDR asks of a node, if it must get there however long the node is away.
    pub Instruction matched in_any_case {
        StoreStnSr => "stn-sr",
        ReportReachability => "reachability",
    }
}

/// An instruction that a node has yet to answer.
#[derive(Clone, Debug)]
pub struct PendingIdr {
    /// The subscriber's key.
    pub subscriber: String,
    pub impi: String,
    pub node: NodeKind,
    pub instruction: Instruction,
    /// The node's, when the entry was last written.
    pub host: String,
    /// In milliseconds since 1970. An attempt moves it ahead, which keeps other front ends away.
    pub due: i64,
    pub attempts: u32,
    /// Changes with each new cause, so that an answer to an earlier IDR does not end it.
    pub token: String,
    pub is_stored: bool,
}

/// What a pull wants to know that only a serving node can tell.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inquiry {
    /// Whose location or state is wanted. T-ADS concerns every node.
    pub nodes: Vec<NodeKind>,
    pub location: Option<LocationInquiry>,
    pub state: bool,
    pub tads: bool,
}

/// With none of these, only the node's address is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LocationInquiry {
    pub cell: bool,
    /// An idle device is to be paged.
    pub is_active: bool,
    pub rat_type: bool,
    pub time_zone: bool,
}

impl NodeKind {
    pub const ALL: [Self; 2] = [Self::Mme, Self::Sgsn];
}

impl Device {
    pub fn access(&self, kind: NodeKind) -> &PsAccess {
        match kind {
            NodeKind::Mme => &self.eps,
            NodeKind::Sgsn => &self.ps,
        }
    }

    pub fn access_mut(&mut self, kind: NodeKind) -> &mut PsAccess {
        match kind {
            NodeKind::Mme => &mut self.eps,
            NodeKind::Sgsn => &mut self.ps,
        }
    }
}

impl PsAccess {
    /// Whoever reports the device as reachable has answered the request, even if it left the flag set.
    pub fn awaits_reachability(&self) -> bool {
        self.urrp && self.reachable != Some(true)
    }
}

impl ServingNode {
    /// The node's host, unless it has purged the device.
    pub fn registered_host(&self) -> Option<&str> {
        self.host.as_deref().filter(|_| !self.purged)
    }
}
