//! What a trace and a front end exchange, as JSON.

use serde::{Deserialize, Serialize};

use super::event::Event;
use super::subject::Subject;

/// The last segment of the path, beside that of Notify.
pub const PATH: &str = "trace";

/// `Authorization` may carry `ud.token`, which the repository knows too.
pub const TOKEN_HEADER: &str = "hss-fe-trace-token";

/// The first starts the trace, and each keeps it going.
#[derive(Debug, Serialize, Deserialize)]
pub struct Poll {
    pub id: u64,
    pub subject: Subject,
    /// How many events of this front end have arrived, so that a lost response loses none.
    pub received: u64,
    pub is_last: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Polled {
    pub events: Vec<Event>,
    /// Since the trace began, because they came faster than they were fetched.
    pub dropped: u64,
}
