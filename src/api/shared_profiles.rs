//! `/shared-profiles`: filter criteria that many identities have in common.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::ETAG;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::conditions::{Conditions, etag_of};
use super::extract::{Json, JsonBody, NoQuery, Path, Query};
use super::problem::Problem;
use super::state::{Caller, Shared};
use crate::provisioning::{Outcome, ProvisionError};
use crate::repository::StoreError;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SharedProfile {
    /// A PUT may leave it out.
    name: Option<String>,
    /// `InitialFilterCriteria` elements.
    ifcs: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SharedProfiles {
    items: Vec<SharedProfile>,
}

/// List the shared profiles
#[utoipa::path(get, path = "/shared-profiles",
    responses((status = 200, description = "All, by name", body = SharedProfiles)))]
pub async fn list_profiles(State(shared): State<Arc<Shared>>) -> Result<Json<SharedProfiles>, Problem> {
    let profiles = shared.provisioner.store.shared_profiles().await.map_err(StoreError::from)?;
    let items = profiles.into_iter().map(|(name, ifcs)| SharedProfile { name: Some(name), ifcs }).collect();
    Ok(Json(SharedProfiles { items }))
}

/// Read a shared profile
#[utoipa::path(get, path = "/shared-profiles/{name}", params(("name" = String, Path, example = "volte")),
    responses((status = 200, description = "The profile", body = SharedProfile, headers(("ETag" = String)))))]
pub async fn read_profile(State(shared): State<Arc<Shared>>, Path(name): Path<String>) -> Result<Response, Problem> {
    let ifcs = shared.provisioner.read_profile(&name).await.map_err(problem)?;
    Ok(([(ETAG, etag_of(&ifcs))], Json(SharedProfile { name: Some(name), ifcs })).into_response())
}

/// Create a shared profile, or change it for every identity that has it
#[utoipa::path(put, path = "/shared-profiles/{name}", params(("name" = String, Path, example = "volte")),
    request_body = SharedProfile,
    responses((status = 200, description = "Replaced", body = SharedProfile),
        (status = 201, description = "Created", body = SharedProfile)))]
pub async fn replace_profile(
    State(shared): State<Arc<Shared>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Query(NoQuery {}): Query<NoQuery>,
    conditions: Conditions,
    body: JsonBody,
) -> Result<(StatusCode, Response), Problem> {
    let profile: SharedProfile = body.typed()?;
    if let Some(other) = profile.name.filter(|other| *other != name) {
        return Err(Problem::invalid(format!("name: {other:?} is not the {name:?} of the path")));
    }
    let outcome = shared.provisioner_for(&caller).set_profile(&name, profile.ifcs, &holds(conditions)).await?;
    let status = if outcome == Outcome::Created { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, read_profile(State(shared), Path(name)).await?))
}

/// Delete a shared profile that no identity has
#[utoipa::path(delete, path = "/shared-profiles/{name}", params(("name" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_profile(
    State(shared): State<Arc<Shared>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Query(NoQuery {}): Query<NoQuery>,
    conditions: Conditions,
) -> Result<StatusCode, Problem> {
    shared.provisioner_for(&caller).delete_profile(&name, &holds(conditions)).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}

fn holds(conditions: Conditions) -> impl Fn(Option<&[String]>) -> bool {
    move |ifcs| conditions.check("shared profile", ifcs.map(etag_of).as_deref()).is_ok()
}

/// Elsewhere a missing profile is a bad value of a subscriber.
fn problem(error: ProvisionError) -> Problem {
    match error {
        ProvisionError::NoSuchProfile(name) => Problem::not_found(format!("there is no shared profile {name:?}")),
        error => error.into(),
    }
}
