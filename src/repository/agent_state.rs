//! The agent's own entry: the lease that says which agent follows the directory, and the sync cookies.

use tokio::time::Instant;

use super::lease::Lease;
use super::mapping::schema::attribute::{BRANCH_COOKIES, LEASE, NOTIFIED_COOKIE, SYNC_COOKIE};
use super::mapping::schema::{touch, unchanged};
use super::store::Store;
use crate::ldap::{Edit, Filter, LdapError, Update};
use crate::support::clock;
use crate::support::digest::digest;

pub enum AgentLease {
    Held(Option<StoredCookies>),
    HeldByAnother,
}

#[derive(Default)]
pub struct StoredCookies {
    /// That of `ou=subscribers`. With `is_notified`, one for each followed branch comes after it.
    pub cookies: Vec<String>,
    /// Every change up to them has been notified, with this writer and mapping, by an agent that keeps entry lists.
    pub is_notified: bool,
}

impl Store {
    /// Takes or renews the lease, and stores with it the `cookies` up to which every change has been notified.
    pub async fn take_agent_lease(
        &self,
        lease: &Lease,
        cookies: Option<Vec<String>>,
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
        let proof = |cookies: &[String]| {
            let parts = [&*writer, self.mapping.definition()].into_iter().chain(cookies.iter().map(String::as_str));
            self.keeps_entry_lists().then(|| digest(parts.map(str::as_bytes)))
        };
        let new_proof = cookies.as_deref().and_then(proof);
        if let Some([own, branches @ ..]) = cookies.as_deref() {
            edits.push(Edit::replace(SYNC_COOKIE, [own]));
            if let Some(proof) = &new_proof {
                edits.push(Edit::replace(NOTIFIED_COOKIE, [proof]));
                edits.extend((!branches.is_empty()).then(|| Edit::replace(BRANCH_COOKIES, [branches.join(" ")])));
            }
        }
        let update = Update::Modify { dn: dn.clone(), edits, assertion: Some(unchanged(&state)) };
        match self.directory.write_alone(update, deadline).await {
            // The lease lasts until the next renewal, which goes without the digest.
            Err(error) if new_proof.is_some() && self.rules_out_entry_lists(&error) => {}
            written => written?,
        }
        let stored = state.text(SYNC_COOKIE).map(|own| {
            let of_branches = state.text(BRANCH_COOKIES).unwrap_or_default().split(' ');
            let all = [own].into_iter().chain(of_branches.take(self.mapping.followed_branches().len()));
            let mut cookies: Vec<String> = all.map(str::to_owned).collect();
            let is_notified = proof(&cookies).is_some_and(|proof| state.text(NOTIFIED_COOKIE) == Some(&proof));
            cookies.truncate(if is_notified { cookies.len() } else { 1 });
            StoredCookies { cookies, is_notified }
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
