//! One bound LDAP session (TS 29.335 §5.2), and searches on it.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
pub use ldap3::Scope;
use ldap3::controls::RawControl;
use ldap3::{DerefAliases, Ldap, LdapConnAsync, LdapConnSettings, SearchOptions, StdStream};
use tokio::net::TcpStream;
use tokio::task::AbortHandle;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::{Dn, Entry, Filter, LdapError, code};
use crate::support::secret::Secret;

/// A link that stays silent this long, while a search times out on it, counts as cut.
const SILENCE: Duration = Duration::from_secs(1);

/// Less than the buffers of a socket hold.
const NEVER_BLOCKING_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, Default)]
pub struct LinkSettings {
    pub bind_dn: String,
    /// Without one, the bind is unauthenticated (RFC 4513 §5.1.2).
    pub password: Option<Secret>,
    pub starttls: bool,
    pub tls: Option<Arc<rustls::ClientConfig>>,
}

#[derive(Clone, Debug)]
pub struct Search<'a> {
    pub base: &'a str,
    pub scope: Scope,
    pub filter: Filter,
    pub attributes: &'a [&'a str],
    /// 0 for none.
    pub limit: usize,
    /// If the base is an alias, the entry that it names is searched.
    pub follows_alias: bool,
}

impl<'a> Search<'a> {
    /// `entryCSN` changes with every write, also an outside one, which makes it the best thing to assert.
    const WHOLE_ENTRIES: &'static [&'static str] = &["*", "entryCSN"];

    pub fn entry(dn: &'a str) -> Self {
        Self { scope: Scope::Base, ..Self::below(dn, Filter::everything()) }
    }

    pub fn below(base: &'a str, filter: Filter) -> Self {
        Self { base, scope: Scope::Subtree, filter, attributes: Self::WHOLE_ENTRIES, limit: 0, follows_alias: false }
    }

    pub fn only(self, attributes: &'a [&'a str]) -> Self {
        Self { attributes, ..self }
    }

    pub fn at_most(self, limit: usize) -> Self {
        Self { limit, ..self }
    }
}

impl fmt::Display for Search<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scope = format!("{:?}", self.scope).to_lowercase();
        let alias = if self.follows_alias { ", following an alias" } else { "" };
        write!(f, "{} ({scope}{alias}) {}", self.base, self.filter)
    }
}

/// No entries where the base does not exist.
#[derive(Debug, Default)]
pub struct Found {
    pub entries: Vec<Entry>,
    pub base_exists: bool,
    pub controls: Vec<RawControl>,
    /// How many parts of the tree are held by other servers, which are not asked.
    pub referrals: usize,
    /// So much came on the link meanwhile that its socket may have been full. slapd then gives up its snapshot.
    pub may_span_commits: bool,
}

pub struct Link {
    ldap: Ldap,
    driver: AbortHandle,
    is_unbound: Arc<AtomicBool>,
    opened: Instant,
    answered_at_millis: AtomicU64,
    received_bytes: AtomicUsize,
    has_logged_referral: AtomicBool,
}

impl Link {
    pub async fn open(url: &Url, settings: &LinkSettings, deadline: Instant) -> Result<Self, LdapError> {
        let unreachable = |cause: String| LdapError::Unreachable { url: url.to_string(), cause };
        let opened = timeout_at(deadline, Self::connect(url, settings)).await;
        let link = opened.map_err(|_| "no answer".to_owned()).flatten().map_err(unreachable)?;
        let password = settings.password.as_ref().map_or("", Secret::expose);
        let bound = timeout_at(deadline, guarded(link.handle().simple_bind(&settings.bind_dn, password))).await;
        let result = bound.map_err(LdapError::from).flatten().map_err(|error| unreachable(error.to_string()))?;
        const BUSY_OR_UNAVAILABLE: [Option<u32>; 2] = [Some(51), Some(52)];
        match LdapError::check(result) {
            Ok(()) => Ok(link),
            Err(error) if BUSY_OR_UNAVAILABLE.contains(&error.code()) => Err(unreachable(error.to_string())),
            Err(error) => {
                let (url, dn) = (url.to_string(), settings.bind_dn.clone());
                match link.other_suffixes(&dn, deadline).await {
                    Some(suffixes) => Err(LdapError::NoDatabase { url, dn, suffixes }),
                    None => Err(LdapError::Bind { url, dn, cause: error.to_string() }),
                }
            }
        }
    }

    /// The server's suffixes, if `dn` is below none of them. A server refuses such a name as it does a wrong password.
    async fn other_suffixes(&self, dn: &str, deadline: Instant) -> Option<String> {
        const SUFFIXES: &str = "namingContexts";
        let dn: Dn = dn.parse().ok().filter(|dn: &Dn| dn.rdn().is_some())?;
        let root = self.search(&Search::entry("").only(&[SUFFIXES]), deadline).await.ok()?.entries.pop()?;
        let holds_dn = |suffix: &String| suffix.parse().is_ok_and(|suffix| dn.below(&suffix).is_some());
        let suffixes = root.values(SUFFIXES);
        (!suffixes.is_empty() && !suffixes.iter().any(holds_dn))
            .then(|| suffixes.join(" and ").escape_debug().to_string())
    }

    async fn connect(url: &Url, settings: &LinkSettings) -> Result<Self, String> {
        let mut options = LdapConnSettings::new().set_starttls(settings.starttls);
        if let Some(tls) = &settings.tls {
            options = options.set_config(tls.clone());
        }
        if url.scheme() != "ldapi" {
            let stream = socket(&tcp_address(url)).await;
            options = options.set_std_stream(StdStream::Tcp(stream.map_err(|error| error.to_string())?));
        }
        let opened = AssertUnwindSafe(LdapConnAsync::from_url_with_settings(options, url)).catch_unwind().await;
        let (connection, ldap) = opened.map_err(|_| "it does not speak LDAP")?.map_err(|error| error.to_string())?;
        let (url, is_unbound) = (url.to_string(), Arc::new(AtomicBool::new(false)));
        let has_ended_in_order = is_unbound.clone();
        let drive = async move {
            _ = connection.drive().await;
            // ldap3 drops the notice itself, but a server closes the link behind it (RFC 4511 §4.4.1).
            if !has_ended_in_order.load(Relaxed) {
                tracing::info!(url, "the repository closed a link, with or without a Notice of Disconnection");
            }
        };
        let driver = tokio::spawn(drive).abort_handle();
        Ok(Self {
            ldap,
            driver,
            is_unbound,
            opened: Instant::now(),
            answered_at_millis: 0.into(),
            received_bytes: 0.into(),
            has_logged_referral: false.into(),
        })
    }

    pub(super) fn handle(&self) -> Ldap {
        self.ldap.clone()
    }

    /// TS 29.335 §5.3. Returns once the request has left.
    pub(super) async fn unbind(&self) {
        self.is_unbound.store(true, Relaxed);
        _ = guarded(self.handle().unbind()).await;
    }

    pub fn is_open(&self) -> bool {
        !self.driver.is_finished()
    }

    pub(super) fn age(&self) -> Duration {
        self.opened.elapsed()
    }

    pub async fn search(&self, search: &Search<'_>, deadline: Instant) -> Result<Found, LdapError> {
        self.search_with(search, Vec::new(), deadline).await
    }

    /// Past the deadline the search is abandoned (TS 29.335 §6.8).
    pub async fn search_with(
        &self,
        search: &Search<'_>,
        controls: Vec<RawControl>,
        deadline: Instant,
    ) -> Result<Found, LdapError> {
        let mut started = None;
        let outcome = timeout_at(deadline, std::pin::pin!(self.collect(search, controls, &mut started))).await;
        let now = self.age().as_millis() as u64;
        if outcome.is_ok() {
            self.answered_at_millis.store(now, Relaxed);
        } else if let Some(id) = started {
            let mut ldap = self.handle();
            // One poll queues the request; Abandon has no answer.
            ldap.abandon(id).now_or_never();
        }
        outcome?
    }

    /// One update outside any transaction.
    pub async fn write(&self, update: &super::Update, deadline: Instant) -> Result<(), LdapError> {
        self.write_with(update, Vec::new(), deadline).await
    }

    pub(super) async fn write_with(
        &self,
        update: &super::Update,
        controls: Vec<RawControl>,
        deadline: Instant,
    ) -> Result<(), LdapError> {
        LdapError::check(timeout_at(deadline, guarded(update.send(&mut self.handle(), controls))).await??)
    }

    /// Whether nothing was answered lately. Asked after a timeout, it tells a cut link from a busy server.
    pub(super) fn is_silent(&self) -> bool {
        self.age() > Duration::from_millis(self.answered_at_millis.load(Relaxed)) + SILENCE
    }

    async fn collect(
        &self,
        search: &Search<'_>,
        controls: Vec<RawControl>,
        started: &mut Option<i32>,
    ) -> Result<Found, LdapError> {
        let received_before = self.received_bytes.load(Relaxed);
        let mut ldap = self.handle();
        ldap.controls = Some(controls).filter(|controls| !controls.is_empty());
        let aliases = if search.follows_alias { DerefAliases::Finding } else { DerefAliases::Never };
        ldap.search_opts = Some(SearchOptions::new().deref(aliases).sizelimit(search.limit as i32));
        let mut stream =
            ldap.streaming_search(search.base, search.scope, search.filter.as_str(), search.attributes).await?;
        *started = Some(stream.ldap_handle().last_id());
        let (mut entries, mut referrals) = (Vec::new(), 0);
        while let Some(item) = stream.next().await? {
            if item.is_ref() {
                referrals += 1;
                continue;
            }
            let entry = Entry::decode(item.0).ok_or_else(|| LdapError::Lost("a malformed entry came".to_owned()))?;
            self.received_bytes.fetch_add(entry.size(), Relaxed);
            entries.push(entry);
        }
        if referrals > 0 && !self.has_logged_referral.swap(true, Relaxed) {
            tracing::warn!(base = search.base, "a referral entry is not followed, so what it refers to is left out");
        }
        // Unlike `Ldap::search`, this frees the message id.
        let mut result = stream.finish().await;
        let controls = result.ctrls.drain(..).map(|control| control.1).collect();
        let base_exists = result.rc != code::NO_SUCH_OBJECT;
        // The server's own limit also ends a paged search, with a last page that may be empty.
        let reached_own_limit =
            result.rc == code::SIZE_LIMIT_EXCEEDED && search.limit > 0 && entries.len() == search.limit;
        if base_exists && !reached_own_limit {
            LdapError::check(result)?;
        }
        let may_span_commits = self.received_bytes.load(Relaxed).wrapping_sub(received_before) > NEVER_BLOCKING_BYTES;
        Ok(Found { entries, base_exists, controls, referrals, may_span_commits })
    }
}

/// TS 29.335 §5.3: a session ends with Unbind. A link that cannot take it is cut.
impl Drop for Link {
    fn drop(&mut self) {
        self.is_unbound.store(true, Relaxed);
        self.ldap.unbind().now_or_never();
        // Without any handle, ldap3 may stop before it has sent what is queued.
        let (driver, handle) = (self.driver.clone(), self.handle());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                tokio::time::sleep(SILENCE).await;
                driver.abort();
                drop(handle);
            });
        }
    }
}

/// ldap3 panics on a result that it cannot parse.
pub(super) async fn guarded<T>(operation: impl Future<Output = ldap3::result::Result<T>>) -> Result<T, LdapError> {
    let outcome = AssertUnwindSafe(operation).catch_unwind().await;
    Ok(outcome.map_err(|_| LdapError::Lost("a malformed answer came".to_owned()))??)
}

/// HOST:PORT of an ldap:// or ldaps:// URL.
pub fn tcp_address(url: &Url) -> String {
    let port = url.port().unwrap_or(if url.scheme() == "ldaps" { 636 } else { 389 });
    format!("{}:{port}", url.host_str().unwrap_or_default())
}

async fn socket(address: &str) -> std::io::Result<std::net::TcpStream> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let keepalive = socket2::TcpKeepalive::new().with_time(Duration::from_secs(30));
    socket2::SockRef::from(&stream).set_tcp_keepalive(&keepalive.with_interval(Duration::from_secs(5)))?;
    stream.into_std()
}
