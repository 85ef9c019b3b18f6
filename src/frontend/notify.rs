//! Takes the repository's Notify requests (TS 29.335 §6.7).

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hyper::{Request, Response, StatusCode};
use tokio::time::Instant;

use super::FrontEnd;
use super::recorder::Recorder;
use crate::http;
use crate::ldap::{Dn, LdapError};
use crate::repository::COMMITTED_HEADER;
use crate::soap::{self, Fault, Notify, Object};

const SUBSCRIBERS_AT_ONCE: usize = 8;

pub(super) fn repository_fault(error: LdapError) -> Fault {
    Fault::receiver(error.to_string())
}

impl FrontEnd {
    pub(super) async fn take_notify(
        self: Arc<Self>,
        request: Request<Bytes>,
        recorder: Option<Arc<Recorder>>,
    ) -> Response<Bytes> {
        if ![self.registration.url.path(), "/"].contains(&request.uri().path()) {
            return http::respond(StatusCode::NOT_FOUND, "text/plain", "Notify is taken at /\n");
        }
        if let Some(recorder) = recorder.filter(|_| !request.body().is_empty()) {
            recorder.record(soap::as_document(&request)).await;
        }
        let believe = self.rules.load().believe_notify && !request.headers().contains_key(COMMITTED_HEADER);
        let started = Instant::now();
        // In a task, so that a client that hangs up cannot stop the work between a commit and its PNR.
        let front_end = self.clone();
        let handle = |_, notify| async move {
            let task = front_end.tasks.spawn(front_end.clone().notified(notify, believe));
            task.await.unwrap_or_else(|_| Err(Fault::receiver("an internal error")))
        };
        let response = soap::serve(request, handle).await;
        if !response.status().is_success() {
            tracing::warn!(
                status = response.status().as_u16(),
                reason = soap::fault_reason(response.body()),
                "Notify refused"
            );
        }
        self.metrics.notified(response.status(), started.elapsed());
        response
    }

    async fn notified(self: Arc<Self>, notify: Notify, believe: bool) -> Result<(), Fault> {
        let mut subscribers = BTreeMap::<String, Vec<(Dn, Object)>>::new();
        for object in notify.objects {
            let text =
                object.dn.as_deref().ok_or_else(|| Fault::sender("an object has no DN, so it names no subscriber"))?;
            let dn: Dn = text.parse().map_err(|error: crate::ldap::DnError| Fault::sender(error.to_string()))?;
            match self.store.tree.locate(&dn) {
                Some((id, _)) => subscribers.entry(id.to_owned()).or_default().push((dn.clone(), object)),
                None => tracing::info!(dn = text, "Notify names an entry that is no part of a subscriber"),
            }
        }
        let handle = |(id, objects): (String, Vec<(Dn, Object)>)| {
            let front_end = self.clone();
            async move {
                match believe {
                    true => front_end.believe(&id, &objects).await,
                    false => front_end.reconcile(&id, &[]).await.map_err(repository_fault),
                }
            }
        };
        let outcomes: Vec<_> =
            stream::iter(subscribers).map(handle).buffer_unordered(SUBSCRIBERS_AT_ONCE).collect().await;
        outcomes.into_iter().collect()
    }
}
