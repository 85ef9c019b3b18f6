//! Starts, reloads and stops the API.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, ensure};
use arc_swap::ArcSwap;
use axum::Router;
use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use tower_service::Service as _;
use url::Url;

use super::access::Access;
use super::problem::Problem;
use super::routes::router;
use super::state::{Agent, MAX_TRANSFERS, Shared};
use super::status::STATUS_TIME;
use crate::config::{Account, Api, ApiToken, Config, dialable};
use crate::http::{self, Guard};
use crate::provisioning::Provisioner;

pub struct Service {
    pub address: SocketAddr,
    /// Where a browser on this machine finds it.
    pub url: String,
    shared: Arc<Shared>,
    access: Arc<Access>,
    guard: Arc<ArcSwap<Guard>>,
    generated: Option<ApiToken>,
    serving: JoinHandle<()>,
    _health_checks: AbortOnDropHandle<()>,
}

impl Service {
    /// It serves at once, with 503 while the directory is away. `generated` counts while no token is configured.
    /// `beside` is the admin listener of a front end that shares this process with the agent.
    pub async fn start(
        config: &Config,
        generated: Option<ApiToken>,
        beside: Option<SocketAddr>,
    ) -> anyhow::Result<Self> {
        let api = config.api.clone().unwrap_or_default();
        let access = Arc::new(Access::new(tokens(&api, &generated)?, api.max_requests_per_second));
        let guard = api.guard()?;
        let scheme = if guard.tls.is_some() { "https" } else { "http" };
        let shared = Arc::new(shared(config, &api, beside)?);
        let server = http::Server::bind(api.listen, guard, 0).await;
        let server = server.with_context(|| format!("api.listen: cannot listen on {}", api.listen))?;
        let address = server.local_addr();
        let guard = server.guard();

        let directory = shared.provisioner.store.directory.clone();
        if let Err(error) = directory.connect().await {
            tracing::warn!(%error, "the API answers 503 until it can use the directory");
        }
        let health_checks = tokio::spawn(async move { directory.keep_checking_health().await });
        let router = router(shared.clone(), access.clone());
        let handler = move |request, peer| answer(router.clone(), request, peer);
        let serving = tokio::spawn(server.serve_streams(handler, shared.stop.clone()));
        let url = format!("{scheme}://{}/", dialable(address));
        let _health_checks = AbortOnDropHandle::new(health_checks);
        Ok(Self { address, url, shared, access, guard, generated, serving, _health_checks })
    }

    /// Reads the tokens, certificates and password. Nothing changes until the result is called.
    pub fn prepare_reload(&self, config: &Config) -> anyhow::Result<impl FnOnce()> {
        let api = config.api.clone().unwrap_or_default();
        let tokens = tokens(&api, &self.generated)?;
        let guard = api.guard()?;
        ensure!(
            guard.tls.is_some() == self.guard.load().tls.is_some(),
            "api.tls-certificate: turning TLS on or off needs a restart"
        );
        let link = config.directory(Account::Provisioning)?.link;
        let (soap, config) = (Arc::new(config.ud.soap_client(STATUS_TIME)?), Arc::new(config.clone()));
        Ok(move || {
            self.shared.soap.store(soap);
            self.shared.config.store(config);
            self.access.set_tokens(tokens);
            self.guard.store(Arc::new(guard));
            self.shared.provisioner.store.directory.reload(link);
        })
    }

    pub async fn stop(self) {
        self.shared.stop.cancel();
        _ = self.serving.await;
        self.shared.provisioner.store.directory.finish_writes().await;
    }
}

fn tokens(api: &Api, generated: &Option<ApiToken>) -> anyhow::Result<Vec<ApiToken>> {
    let mut tokens = api.read_tokens()?;
    if tokens.is_empty() {
        tokens.extend(generated.clone());
    }
    ensure!(!tokens.is_empty(), "api.token: there is none, so nobody could use the API; add an [[api.token]]");
    Ok(tokens)
}

fn shared(config: &Config, api: &Api, beside: Option<SocketAddr>) -> anyhow::Result<Shared> {
    let url_of = |listen| Url::parse(&format!("http://{}/", dialable(listen)));
    let mut front_ends = api.front_ends.clone();
    if front_ends.is_empty() {
        front_ends.push(url_of(beside.unwrap_or(config.admin.listen))?);
    }
    let agent = match (beside, config.agent.admin_listen) {
        (Some(_), _) => Agent::InThisProcess,
        (None, Some(listen)) => Agent::AdminListener(url_of(listen)?),
        (None, None) => Agent::Unknown,
    };
    let store = config.store(Account::Provisioning, None)?;
    Ok(Shared {
        provisioner: Provisioner { store, who: String::new(), max_service_data: config.sh.max_service_data_bytes },
        cursors: Default::default(),
        subscriber_locks: Default::default(),
        transfers: Arc::new(Semaphore::new(MAX_TRANSFERS)),
        config: ArcSwap::from_pointee(config.clone()),
        traces: Default::default(),
        replaying: Semaphore::new(1),
        max_import_bytes: api.max_import_bytes,
        front_ends,
        agent,
        client: http::Client::new(None, None, STATUS_TIME),
        soap: ArcSwap::from_pointee(config.ud.soap_client(STATUS_TIME)?),
        stop: CancellationToken::new(),
    })
}

/// In a task of its own, so that a write is finished and audited even if its client hangs up.
async fn answer(mut router: Router, request: Request<Incoming>, peer: SocketAddr) -> Response {
    let mut request = request.map(Body::new);
    request.extensions_mut().insert(peer);
    match tokio::spawn(router.call(request)).await {
        Ok(response) => response.into_response(),
        Err(_) => Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed; see the log").into_response(),
    }
}
