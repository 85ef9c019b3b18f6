//! The two kinds of handler: one that gets whole bodies, and one that streams them.

use std::error::Error;
use std::net::SocketAddr;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::{Body, Incoming};
use hyper::{Request, Response};

use super::body::{BodyReader, Refusal};
use super::connections::{Connection, Phase};

pub trait ResponseBody: Body<Data = Bytes, Error: Error + Send + Sync + 'static> + Send + Unpin + 'static {}

impl<B> ResponseBody for B where B: Body<Data = Bytes, Error: Error + Send + Sync + 'static> + Send + Unpin + 'static {}

pub(super) trait Handler: Send + Sync + 'static {
    type Body: ResponseBody;

    fn handle(
        &self,
        request: Request<Incoming>,
        peer: SocketAddr,
        connection: &Connection,
    ) -> impl Future<Output = Result<Response<Self::Body>, Refusal>> + Send;
}

pub(super) struct WholeBodies<H> {
    pub handler: H,
    pub bodies: BodyReader,
}

impl<H, F> Handler for WholeBodies<H>
where
    H: Fn(Request<Bytes>) -> F + Send + Sync + 'static,
    F: Future<Output = Response<Bytes>> + Send,
{
    type Body = Full<Bytes>;

    async fn handle(
        &self,
        request: Request<Incoming>,
        _: SocketAddr,
        connection: &Connection,
    ) -> Result<Response<Full<Bytes>>, Refusal> {
        connection.enter(Phase::Receiving);
        let (head, body) = request.into_parts();
        let (body, _share) = self.bodies.read(body).await?;
        connection.enter(Phase::Handling);
        Ok((self.handler)(Request::from_parts(head, body)).await.map(Full::new))
    }
}

pub(super) struct Streams<H>(pub H);

impl<H, F, B> Handler for Streams<H>
where
    H: Fn(Request<Incoming>, SocketAddr) -> F + Send + Sync + 'static,
    F: Future<Output = Response<B>> + Send,
    B: ResponseBody,
{
    type Body = B;

    async fn handle(
        &self,
        request: Request<Incoming>,
        peer: SocketAddr,
        connection: &Connection,
    ) -> Result<Response<B>, Refusal> {
        connection.enter(Phase::Handling);
        Ok((self.0)(request, peer).await)
    }
}
