//! The agent's own entry: the lease that says which agent follows the directory, and the sync cookie.

use tokio::time::Instant;

use super::lease::Lease;
use super::mapping::schema::attribute::{LEASE, NOTIFIED_COOKIE, SYNC_COOKIE};
use super::mapping::schema::{touch, unchanged};
use super::store::Store;
use crate::ldap::{Edit, Filter, LdapError, Update};
use crate::support::clock;
use crate::support::digest::digest;

pub enum AgentLease {
    Held(Option<StoredCookie>),
    HeldByAnother,
}

pub struct StoredCookie {
    pub cookie: String,
    /// Every change up to it has been notified, on the present writer, by an agent that keeps entry lists.
    pub is_notified: bool,
}

impl Store {
    /// Takes or renews the lease, and stores with it a `cookie` up to which every change has been notified.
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
        // Release 0.1 stores its cookie before the changes are notified, and leaves this digest as it was.
        let writer = self.directory.writer_url().map(String::from).unwrap_or_default();
        let proof = |cookie: &str| self.keeps_entry_lists().then(|| digest([writer.as_bytes(), cookie.as_bytes()]));
        let new_proof = cookie.as_deref().and_then(proof);
        edits.extend(new_proof.iter().map(|proof| Edit::replace(NOTIFIED_COOKIE, [proof])));
        edits.extend(cookie.map(|cookie| Edit::replace(SYNC_COOKIE, [cookie])));
        let update = Update::Modify { dn: dn.clone(), edits, assertion: Some(unchanged(&state)) };
        match self.directory.write_alone(update, deadline).await {
            // The lease lasts until the next renewal, which goes without the digest.
            Err(error) if new_proof.is_some() && self.rules_out_entry_lists(&error) => {}
            written => written?,
        }
        let stored = state.parsed::<String>(SYNC_COOKIE).map(|cookie| StoredCookie {
            is_notified: proof(&cookie).is_some_and(|proof| state.text(NOTIFIED_COOKIE) == Some(&proof)),
            cookie,
        });
        Ok(AgentLease::Held(stored))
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
