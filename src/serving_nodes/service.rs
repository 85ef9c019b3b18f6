//! What the parts share, and the Diameter application that they form.

use std::sync::Arc;

use arc_swap::ArcSwap;
use futures_util::future::{BoxFuture, join_all};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::nor;
use super::sender::IdrSender;
use crate::config::{Reloadable, S6a};
use crate::diameter::{Application, Avp, Handler, Incoming, Message, Node, ResultCode, dictionary as base};
use crate::monitoring::Catalogue;
use crate::repository::Store;
use crate::s6a::{self, Identity, NodeReply, Question};
use crate::subscriber::{Device, Inquiry};
use crate::trace::Tracer;

pub struct ServingNodes {
    pub(super) store: Store,
    pub(super) sender: Arc<IdrSender>,
    settings: Arc<ArcSwap<Reloadable>>,
    /// A pending IDR was stored, or a link has opened.
    pub(super) may_deliver: Notify,
}

impl ServingNodes {
    pub fn new(
        store: Store,
        node: Node,
        own: Identity,
        settings: Arc<ArcSwap<Reloadable>>,
        tracer: Arc<Tracer>,
    ) -> Self {
        Self { store, sender: Arc::new(IdrSender::new(node, own, tracer)), settings, may_deliver: Notify::new() }
    }

    pub(super) fn settings(&self) -> S6a {
        self.settings.load().s6a.unwrap_or_default()
    }

    pub fn metrics(&self) -> &Catalogue {
        &self.sender.metrics.all
    }

    /// The device as its nodes describe it by the deadline. While they are asked, `incoming` holds no slot.
    pub async fn inquire(&self, inquiry: &Inquiry, device: &Device, incoming: &Incoming, deadline: Instant) -> Device {
        let (questions, settings) = (s6a::questions(inquiry, device), self.settings());
        if !questions.is_empty() {
            incoming.release_slot();
        }
        let ask = |question: Question| {
            let reply = timeout_at(deadline, self.sender.send(&question.idr, &settings));
            async move { (question, reply.await.unwrap_or(NodeReply::Silence)) }
        };
        s6a::with_replies(inquiry, device, &join_all(questions.into_iter().map(ask)).await)
    }

    /// Call this once pending IDRs are committed.
    pub fn deliver_soon(&self) {
        self.may_deliver.notify_one();
    }
}

impl Handler for ServingNodes {
    fn application(&self) -> Application {
        s6a::dictionary::APPLICATION
    }

    fn handle(self: Arc<Self>, incoming: Incoming) -> BoxFuture<'static, Message> {
        Box::pin(async move {
            let (request, deadline) = (&incoming.message, incoming.received + self.settings.load().deadline);
            let serving = async {
                let failure = nor::serve(&self.store, request, deadline).await.err();
                let result = failure.as_ref().map_or(ResultCode::SUCCESS, |failure| failure.result);
                self.sender.metrics.notified(result);
                s6a::answer(request, &self.sender.own, result, failure.iter().flat_map(|failure| failure.detail_avps()))
            };
            let recorder = self.sender.tracer.for_imsi(request.text(&base::USER_NAME).unwrap_or_default());
            recorder.serve(request, incoming.received, serving).await
        })
    }

    fn is_idempotent(&self, _: &Message) -> bool {
        false
    }

    fn refusal_avps(&self, _: &Message) -> Vec<Avp> {
        s6a::application_avps()
    }

    fn refused(&self, request: &Message, result: ResultCode) {
        if request.command == s6a::NOR {
            self.sender.metrics.notified(result);
        }
    }

    fn peer_opened(self: Arc<Self>, _: &str, _: bool) {
        self.deliver_soon();
    }
}
