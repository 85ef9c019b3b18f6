//! The OpenAPI document, from the annotations of the handlers and their types.

use std::sync::LazyLock;

use axum::http::Method;
use serde_json::{Value, json};
use utoipa::OpenApi;

use super::extract::Json;
use super::problem::{MEDIA_TYPE, Problem};
use super::{export, import, listing, replay, repository_data, shared_profiles, status, subscribers, traces};

#[derive(OpenApi)]
#[openapi(
    info(title = "hss-fe provisioning API", description = "Subscribers, their data, and the state of the HSS."),
    servers((url = "/api/v1")),
    components(schemas(Problem)),
    paths(
        listing::list_subscribers,
        subscribers::create_subscriber,
        subscribers::read_subscriber,
        subscribers::replace_subscriber,
        subscribers::patch_subscriber,
        subscribers::delete_subscriber,
        subscribers::list_subscriptions,
        repository_data::read_data,
        repository_data::replace_data,
        repository_data::delete_data,
        shared_profiles::list_profiles,
        shared_profiles::read_profile,
        shared_profiles::replace_profile,
        shared_profiles::delete_profile,
        import::import_subscribers,
        export::export_subscribers,
        traces::list_traces,
        traces::start_trace,
        traces::read_trace,
        traces::stop_trace,
        traces::download_capture,
        traces::delete_trace,
        replay::replay_notify,
        status::read_status,
        status::read_session,
    )
)]
struct Annotated;

const ERRORS: [(&str, &str); 7] = [
    ("400", "The request cannot be read"),
    ("401", "The token is missing or unknown"),
    ("404", "There is no such thing"),
    ("409", "It clashes with what is stored"),
    ("422", "A value is bad"),
    ("429", "Too many requests"),
    ("503", "The directory or the front ends are away"),
];
const ERRORS_OF_WRITES: [(&str, &str); 5] = [
    ("403", "The token may only read"),
    ("408", "The body came too slowly"),
    ("412", "If-Match or If-None-Match does not hold"),
    ("413", "The body is too large"),
    ("415", "The Content-Type is not that of a patch"),
];

static DOCUMENT: LazyLock<Value> = LazyLock::new(|| {
    let mut document = json!(Annotated::openapi());
    document["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
    document["security"] = json!([{ "token": [] }]);
    for (path, operations) in document["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in operations.as_object_mut().into_iter().flatten() {
            complete(operation, path, !method.eq_ignore_ascii_case(Method::GET.as_str()));
        }
    }
    document
});

/// Adds what all operations have in common.
fn complete(operation: &mut Value, path: &str, is_write: bool) {
    for (status, description) in ERRORS.iter().chain(ERRORS_OF_WRITES.iter().filter(|_| is_write)) {
        let content = json!({ MEDIA_TYPE: { "schema": { "$ref": "#/components/schemas/Problem" } } });
        operation["responses"][status] = json!({ "description": description, "content": content });
    }
    let Some(parameters) = operation.get_mut("parameters").and_then(Value::as_array_mut) else { return };
    for parameter in parameters.iter_mut().filter(|parameter| parameter["in"] == "query") {
        parameter["required"] = json!(false);
    }
    if is_write && ["/subscribers/", "/shared-profiles/"].iter().any(|start| path.starts_with(start)) {
        for name in ["If-Match", "If-None-Match"] {
            let description = "An ETag of the subscriber or profile, or *";
            parameters.push(
                json!({ "name": name, "in": "header", "description": description, "schema": { "type": "string" } }),
            );
        }
    }
}

pub async fn read_document() -> Json<&'static Value> {
    Json(&DOCUMENT)
}
