//! Which handler takes which request.

use std::sync::Arc;

use axum::Router;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;
use axum::routing::{get, post};

use super::access::{Access, admit};
use super::export::export_subscribers;
use super::import::import_subscribers;
use super::listing::list_subscribers;
use super::problem::Problem;
use super::replay::replay_notify;
use super::repository_data::{delete_data, read_data, replace_data};
use super::shared_profiles::{delete_profile, list_profiles, read_profile, replace_profile};
use super::state::Shared;
use super::status::{read_session, read_status};
use super::subscribers::{
    create_subscriber, delete_subscriber, list_subscriptions, patch_subscriber, read_subscriber, replace_subscriber,
};
use super::traces::{delete_trace, download_capture, list_traces, read_trace, start_trace, stop_trace};
use super::{console, openapi};

pub fn router(shared: Arc<Shared>, access: Arc<Access>) -> Router {
    let api = Router::new()
        .route("/subscribers", get(list_subscribers).post(create_subscriber))
        .route(
            "/subscribers/{id}",
            get(read_subscriber).put(replace_subscriber).patch(patch_subscriber).delete(delete_subscriber),
        )
        .route("/subscribers/{id}/subscriptions", get(list_subscriptions))
        .route(
            "/subscribers/{id}/repository-data/{identity}/{service}",
            get(read_data).put(replace_data).delete(delete_data),
        )
        .route("/shared-profiles", get(list_profiles))
        .route("/shared-profiles/{name}", get(read_profile).put(replace_profile).delete(delete_profile))
        .route("/import", post(import_subscribers))
        .route("/export", get(export_subscribers))
        .route("/traces", get(list_traces).post(start_trace))
        .route("/traces/{id}", get(read_trace).delete(delete_trace))
        .route("/traces/{id}/stop", post(stop_trace))
        .route("/traces/{id}/capture", get(download_capture))
        .route("/replay", post(replay_notify))
        .route("/status", get(read_status))
        .route("/session", get(read_session))
        // Each route above this line needs a token.
        .route_layer(from_fn_with_state(access, admit))
        .route("/openapi.json", get(openapi::read_document))
        .method_not_allowed_fallback(wrong_method)
        .layer(map_response(keep_private));
    Router::new().nest("/api/v1", api).merge(console::routes()).fallback(no_route).with_state(shared)
}

async fn no_route() -> Problem {
    Problem::not_found("there is no such route; /api/v1/openapi.json lists them")
}

async fn wrong_method(method: Method) -> Problem {
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route does not take {method}"))
}

/// Answers hold user data, which no cache may keep and no browser may take for a page.
async fn keep_private(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
