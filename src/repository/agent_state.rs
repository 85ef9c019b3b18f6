//! The agent's own entry: the lease that says which agent follows the directory, and the sync cookie.

use tokio::time::Instant;

use super::lease::Lease;
use super::mapping::schema::attribute::{LEASE, SYNC_COOKIE};
use super::mapping::schema::{touch, unchanged};
use super::store::Store;
use crate::ldap::{Edit, Filter, LdapError, Update};
use crate::support::clock;

pub enum AgentLease {
    Held { stored_cookie: Option<String> },
    HeldByAnother,
}

impl Store {
    /// Takes or renews the lease, and stores `cookie` with it.
    pub async fn take_agent_lease(
        &self,
        lease: &Lease,
        cookie: Option<String>,
        deadline: Instant,
    ) -> Result<AgentLease, LdapError> {
        let dn = &self.tree.agent;
        let state = self.directory.entry(dn, deadline).await?.ok_or_else(|| LdapError::NoTree(dn.clone()))?;
        if Lease::all_of(&state).iter().any(|other| other.excludes(&lease.owner, clock::now_millis())) {
            return Ok(AgentLease::HeldByAnother);
        }
        let mut edits = vec![Edit::replace(LEASE, [lease])];
        edits.extend(cookie.map(|cookie| Edit::replace(SYNC_COOKIE, [cookie])));
        let update = Update::Modify { dn: dn.clone(), edits, assertion: Some(unchanged(&state)) };
        self.directory.write_alone(update, deadline).await?;
        Ok(AgentLease::Held { stored_cookie: state.parsed(SYNC_COOKIE) })
    }

    /// Lets a standby take over at once.
    pub async fn release_agent_lease(&self, owner: &str, deadline: Instant) -> Result<(), LdapError> {
        let state = self.directory.entry(&self.tree.agent, deadline).await?.unwrap_or_default();
        if Lease::all_of(&state).iter().all(|lease| lease.owner != owner) {
            return Ok(());
        }
        let (edits, assertion) = (vec![Edit::Replace(LEASE, Vec::new())], Some(unchanged(&state)));
        self.directory.write_alone(Update::Modify { dn: state.dn, edits, assertion }, deadline).await
    }

    /// LMDB has one writer, so a write runs only after the running transaction has ended. This one fails its
    /// assertion, and so costs no commit.
    pub async fn wait_for_running_write(&self, deadline: Instant) -> Result<(), LdapError> {
        let never = touch(&self.tree.agent, Some(Filter::everything().negated()));
        self.directory.write_alone(never, deadline).await.or_else(LdapError::ignore_conflict)
    }
}
