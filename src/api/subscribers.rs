//! `/subscribers/{id}`, and the creation of one.

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::LOCATION;
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::extract::{Json, JsonBody, Path};
use super::patch::Patch;
use super::problem::Problem;
use super::state::Shared;
use super::write::{DryRun, Revised, Write, WriteQuery, document, no_subscriber};
use crate::provisioning::{describe_subscription, formats};
use crate::subscriber::{Subscriber, validate_id};

/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The subscriber, or with `dry-run` what would change.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes answers")]
pub enum Written {
    Subscriber(Box<Subscriber>),
    DryRun(DryRun),
}

fn example() -> Value {
    json!({
        "id": "erin",
        "private-identities": [{"impi": "erin@ims.example.org", "msisdn": "15550100005"}],
        "public-identities": [{"uri": "sip:erin@ims.example.org"}]
    })
}

/// Read a subscriber
#[utoipa::path(get, path = "/subscribers/{id}", params(("id" = String, Path, example = "alice")),
    responses((status = 200, description = "The subscriber", body = Subscriber, headers(("ETag" = String)))))]
pub async fn read_subscriber(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<Response, Problem> {
    Ok(document(shared.provisioner.read_by_id(&id).await?.ok_or_else(|| no_subscriber(&id))?))
}

/// Create a subscriber
#[utoipa::path(post, path = "/subscribers", params(WriteQuery),
    request_body(content = Subscriber, example = json!(example())), responses(
    (status = 200, description = "A dry run", body = DryRun),
    (status = 201, description = "Created", body = Subscriber, headers(("Location" = String), ("ETag" = String)))))]
pub async fn create_subscriber(
    State(shared): State<Arc<Shared>>,
    write: Write,
    body: JsonBody,
) -> Result<Response, Problem> {
    let revised = read_document(&body.value, body.text, true)?;
    let id = &revised.wanted.id;
    let create = |stored: Option<&Subscriber>| match stored {
        Some(_) => Err(Problem::conflict(format!("the subscriber {id:?} exists already"))),
        None => Ok(revised.clone()),
    };
    let change = write.revise(&shared, id, create).await?;
    Ok(with_location(write.answer(&shared, id, change).await?, id))
}

/// Create or replace a subscriber
///
/// As with `subscriber import`, stored repository data stays unless `overwrite` is given.
#[utoipa::path(put, path = "/subscribers/{id}", params(("id" = String, Path, example = "erin"), WriteQuery),
    request_body(content = Subscriber, example = json!(example())),
    responses((status = 200, description = "Replaced, or a dry run", body = Written),
        (status = 201, description = "Created", body = Subscriber)))]
pub async fn replace_subscriber(
    State(shared): State<Arc<Shared>>,
    Path(id): Path<String>,
    write: Write,
    mut body: JsonBody,
) -> Result<Response, Problem> {
    if let Some(members) = body.value.as_object_mut().filter(|members| !members.contains_key("id")) {
        members.insert("id".to_owned(), json!(id));
        body.text = body.value.to_string();
    }
    let revised = read_document(&body.value, body.text, true)?;
    check_id(&revised.wanted, &id)?;
    let id = &revised.wanted.id;
    let change = write.revise(&shared, id, |_| Ok(revised.clone())).await?;
    Ok(with_location(write.answer(&shared, id, change).await?, id))
}

/// Change some fields of a subscriber
#[utoipa::path(patch, path = "/subscribers/{id}", params(("id" = String, Path, example = "alice"), WriteQuery),
    request_body(content(
        (Value = "application/merge-patch+json", example = json!({"scscf": "sip:scscf2.ims.example.org"})),
        (Vec<Value> = "application/json-patch+json", example = json!([{"op": "remove", "path": "/scscf"}])))),
    responses((status = 200, description = "Changed, or a dry run", body = Written)))]
pub async fn patch_subscriber(
    State(shared): State<Arc<Shared>>,
    Path(id): Path<String>,
    write: Write,
    body: JsonBody,
) -> Result<Response, Problem> {
    let patch = Patch::read(body)?;
    let revise = |stored: Option<&Subscriber>| {
        let stored = stored.ok_or_else(|| no_subscriber(&id))?;
        let mut document = json!(stored);
        patch.apply(&mut document)?;
        // The copy of a profile came with the stored document, and its last identity may now have left it.
        if let Some(profiles) = document.get_mut("shared-profiles").and_then(Value::as_object_mut) {
            profiles.retain(|name, ifcs| stored.shared_profiles.get(name).is_none_or(|copy| json!(copy) != *ifcs));
        }
        let revised = read_document(&document, document.to_string(), false)?;
        check_id(&revised.wanted, &id)?;
        Ok(revised)
    };
    let change = write.revise(&shared, &id, revise).await?;
    write.answer(&shared, &id, change).await
}

/// Delete a subscriber
#[utoipa::path(delete, path = "/subscribers/{id}", params(("id" = String, Path), WriteQuery),
    responses((status = 200, description = "A dry run", body = DryRun), (status = 204, description = "Deleted")))]
pub async fn delete_subscriber(
    State(shared): State<Arc<Shared>>,
    Path(id): Path<String>,
    write: Write,
) -> Result<Response, Problem> {
    write.delete(&shared, &id).await
}

#[derive(Serialize, ToSchema)]
pub struct Subscriptions {
    /// Each has `server`, `identity`, `reference` and its access keys. `pending-since` shows that a PNR is pending.
    #[schema(value_type = Vec<Object>)]
    items: Vec<Value>,
}

/// List the Sh subscriptions to a subscriber
#[utoipa::path(get, path = "/subscribers/{id}/subscriptions", params(("id" = String, Path, example = "alice")),
    responses((status = 200, description = "Those that have not expired", body = Subscriptions)))]
pub async fn list_subscriptions(
    State(shared): State<Arc<Shared>>,
    Path(id): Path<String>,
) -> Result<Json<Subscriptions>, Problem> {
    let stored = shared.provisioner.read_by_id(&id).await?.ok_or_else(|| no_subscriber(&id))?;
    let subscriptions = shared.provisioner.subscriptions_of(&stored).await?;
    Ok(Json(Subscriptions { items: subscriptions.iter().map(describe_subscription).collect() }))
}

fn read_document(value: &Value, text: String, is_whole: bool) -> Result<Revised, Problem> {
    if !value.is_object() {
        return Err(Problem::invalid("a subscriber is one JSON object"));
    }
    let (wanted, warnings) = formats::read_subscriber(text).map_err(|error| Problem::invalid(error.into_parts().1))?;
    Ok(Revised { wanted, is_whole, warnings })
}

fn check_id(wanted: &Subscriber, in_path: &str) -> Result<(), Problem> {
    let mut id = in_path.to_owned();
    _ = validate_id(&mut id);
    if wanted.id == id {
        return Ok(());
    }
    Err(Problem::invalid(format!("id: {:?} is not the {id:?} of the path; a subscriber cannot be renamed", wanted.id)))
}

fn with_location(mut response: Response, id: &str) -> Response {
    let location = HeaderValue::try_from(format!("/api/v1/subscribers/{}", utf8_percent_encode(id, ESCAPED)));
    if let (StatusCode::CREATED, Ok(location)) = (response.status(), location) {
        response.headers_mut().insert(LOCATION, location);
    }
    response
}
