//! `/subscribers/{id}/repository-data/{identity}/{service}`: what one service keeps for one alias set.

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::ETAG;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::conditions::etag_of;
use super::extract::{Json, JsonBody, Path};
use super::problem::Problem;
use super::state::Shared;
use super::subscribers::Written;
use super::write::{Revised, Write, WriteQuery, etag, no_subscriber};
use crate::subscriber::{PublicIdentity, PublicProfile, RepositoryData, Subscriber};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct DataPath {
    #[param(example = "alice")]
    id: String,
    /// Any public identity of the alias set.
    #[param(example = "sip:alice@ims.example.org")]
    identity: String,
    /// The Service-Indication.
    #[param(example = "MMTEL-Services")]
    service: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewData {
    /// The content of `ServiceData`.
    #[schema(example = "<diversion/>")]
    data: String,
    /// By default 0 for new data. Changed data never keeps its number, but gets the next.
    sequence: Option<u16>,
}

impl DataPath {
    fn identity_in<'a>(&self, subscriber: &'a Subscriber) -> Result<&'a PublicProfile, Problem> {
        let uri = self.identity.parse::<PublicIdentity>().ok();
        let public = uri.and_then(|uri| subscriber.public(&uri));
        public.ok_or_else(|| Problem::not_found(format!("{:?} has no public identity {:?}", self.id, self.identity)))
    }

    fn no_data(&self) -> Problem {
        Problem::not_found(format!("{:?} has no data for {:?}", self.identity, self.service))
    }

    /// The subscriber with this data as `change` makes it.
    fn revise(
        &self,
        stored: Option<&Subscriber>,
        change: impl Fn(Option<&RepositoryData>) -> Result<Option<RepositoryData>, Problem>,
    ) -> Result<Revised, Problem> {
        let stored = stored.ok_or_else(|| no_subscriber(&self.id))?;
        let named = self.identity_in(stored)?;
        let before = stored.repository_data(named, &self.service);
        let mut after = change(before)?;
        let mut wanted = stored.clone();
        for public in wanted.public_identities.iter_mut().filter(|public| public.is_alias_of(named)) {
            match public.repository_data.iter().position(|data| data.service == self.service) {
                Some(at) => drop(public.repository_data.splice(at..=at, after.take())),
                None if before.is_none() && public.uri == named.uri => public.repository_data.extend(after.take()),
                None => {}
            }
        }
        Ok(Revised { wanted, is_whole: false, warnings: Vec::new() })
    }
}

/// Read the repository data of one service
#[utoipa::path(get, path = "/subscribers/{id}/repository-data/{identity}/{service}", params(DataPath),
    responses((status = 200, description = "The data, with the ETag of its subscriber", body = RepositoryData)))]
pub async fn read_data(State(shared): State<Arc<Shared>>, Path(path): Path<DataPath>) -> Result<Response, Problem> {
    let stored = shared.provisioner.read_by_id(&path.id).await?.ok_or_else(|| no_subscriber(&path.id))?;
    let data = stored.subscriber.repository_data(path.identity_in(&stored.subscriber)?, &path.service);
    Ok(([(ETAG, etag(&stored))], Json(data.ok_or_else(|| path.no_data())?)).into_response())
}

/// Create or replace the repository data of one service
#[utoipa::path(put, path = "/subscribers/{id}/repository-data/{identity}/{service}", params(DataPath, WriteQuery),
    request_body = NewData, responses((status = 200, description = "Stored, or a dry run", body = Written)))]
pub async fn replace_data(
    State(shared): State<Arc<Shared>>,
    Path(path): Path<DataPath>,
    mut write: Write,
    body: JsonBody,
) -> Result<Response, Problem> {
    let new: NewData = body.typed()?;
    let only_if_new = write.conditions.split_off_none_match();
    let replace = |before: Option<&RepositoryData>| {
        only_if_new.check("data", before.map(etag_of).as_deref())?;
        let sequence = new.sequence.or(before.map(|before| before.sequence)).unwrap_or(0);
        Ok(Some(RepositoryData { service: path.service.clone(), sequence, data: new.data.clone() }))
    };
    let change = write.revise(&shared, &path.id, |stored| path.revise(stored, replace)).await?;
    write.answer(&shared, &path.id, change).await
}

/// Delete the repository data of one service
#[utoipa::path(delete, path = "/subscribers/{id}/repository-data/{identity}/{service}", params(DataPath, WriteQuery),
    responses((status = 200, description = "Deleted, or a dry run", body = Written)))]
pub async fn delete_data(
    State(shared): State<Arc<Shared>>,
    Path(path): Path<DataPath>,
    write: Write,
) -> Result<Response, Problem> {
    let remove = |before: Option<&RepositoryData>| before.map(|_| None).ok_or_else(|| path.no_data());
    let change = write.revise(&shared, &path.id, |stored| path.revise(stored, remove)).await?;
    write.answer(&shared, &path.id, change).await
}
