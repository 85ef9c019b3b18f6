//! The settings of a front end that SIGHUP may change.

use std::collections::HashMap;
use std::time::Duration;

use url::Url;

use super::{ApplicationServer, Config, ConfigError, Redirect, S6a};
use crate::http;
use crate::repository::Subscription;
use crate::sh::{Dialect, Operation, Permissions, Policy, Reference};
use crate::support::secret::Secret;

pub struct Reloadable {
    /// By host, in lower case.
    pub servers: HashMap<String, ApplicationServerSettings>,
    pub policy: Policy,
    pub deadline: Duration,
    pub max_subscriptions: usize,
    pub subscribe_urls: Vec<Url>,
    pub soap: http::Client,
    pub trace_token: Option<Secret>,
    pub group_commit: bool,
    pub sends_unverified: bool,
    pub log_user_data: bool,
    pub s6a: Option<S6a>,
    pub redirects: Vec<Redirect>,
    pub redirect_cache_time: Duration,
}

#[derive(Default)]
pub struct ApplicationServerSettings {
    pub permissions: Permissions,
    pub dialect: Dialect,
}

impl Config {
    pub fn reloadable(&self) -> Result<Reloadable, ConfigError> {
        let server = |server: &ApplicationServer| {
            let settings = ApplicationServerSettings { permissions: server.permissions(), dialect: server.dialect };
            (server.host.to_ascii_lowercase(), settings)
        };
        Ok(Reloadable {
            servers: self.application_servers.iter().map(server).collect(),
            policy: self.sh.policy(),
            deadline: self.sh.deadline,
            max_subscriptions: self.sh.max_subscriptions_per_subscriber,
            subscribe_urls: self.ud.subscribe_url.clone(),
            soap: self.ud.soap_client(self.sh.deadline)?,
            trace_token: self.trace_token()?,
            group_commit: self.ud.group_commit,
            sends_unverified: self.ud.believe_notify,
            log_user_data: self.log.user_data,
            s6a: self.s6a,
            redirects: self.redirects.clone(),
            redirect_cache_time: self.sh.redirect_cache_time,
        })
    }
}

impl Reloadable {
    /// A server or a data reference that this front end does not know may be known to another, so it is left alone.
    pub fn has_withdrawn(&self, subscription: &Subscription) -> bool {
        let known = self.servers.get(&subscription.host).zip(Reference::from_number(subscription.key.reference));
        known.is_some_and(|(server, reference)| !server.permissions.allows(Operation::Subscribe, reference))
    }
}
