//! One write to a subscriber: its retries and its answer.

use axum::extract::FromRequestParts;
use axum::http::header::ETAG;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::conditions::{Conditions, etag_of};
use super::extract::{Json, Query};
use super::problem::Problem;
use super::state::{Caller, Shared};
use crate::provisioning::{
    Change, Difference, Edit, Options, Outcome, PlanError, ProvisionError, Revision, differences, tidy,
};
use crate::repository::Stored;
use crate::subscriber::Subscriber;

/// Each further attempt follows a commit of another process.
const MAX_ATTEMPTS: usize = 50;
const MAX_WARNING_HEADERS: usize = 8;
const MAX_WARNING_BYTES: usize = 400;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[into_params(parameter_in = Query)]
pub struct WriteQuery {
    /// Write nothing, and answer 200 with what would change.
    dry_run: bool,
    /// Let the repository data and shared profiles of a whole document replace what is stored.
    overwrite: bool,
}

/// What a write would do.
#[derive(Serialize, ToSchema)]
pub struct DryRun {
    /// `created`, `changed`, `unchanged` or `deleted`.
    outcome: &'static str,
    differences: Vec<Difference>,
    warnings: Vec<String>,
}

pub struct Write {
    caller: Caller,
    query: WriteQuery,
    pub conditions: Conditions,
}

impl<S: Send + Sync> FromRequestParts<S> for Write {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query(query) = Query::from_request_parts(parts, state).await?;
        let caller = parts.extensions.get().cloned();
        let caller = caller.ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "a write needs a token"))?;
        let Ok(conditions) = Conditions::from_request_parts(parts, state).await;
        Ok(Self { caller, query, conditions })
    }
}

impl Write {
    /// `revise` says what becomes of the subscriber as it now is. It is asked again after a lost race.
    pub async fn revise(
        &self,
        shared: &Shared,
        id: &str,
        revise: impl Fn(Option<&Subscriber>) -> Result<Revised, Problem>,
    ) -> Result<Change, Problem> {
        let provisioner = shared.provisioner_for(&self.caller);
        let options =
            Options { dry_run: self.query.dry_run, overwrite: self.query.overwrite, criteria: None, is_from_api: true };
        let _turn = shared.subscriber_locks.lock(id).await;
        for _ in 0..MAX_ATTEMPTS {
            let stored = provisioner.read_by_id(id).await?;
            self.check_conditions(stored.as_ref())?;
            // Clients take these for steps in the path (RFC 3986 §5.2.4), so no route could reach the subscriber.
            if stored.is_none() && [".", ".."].contains(&id) {
                return Err(Problem::invalid(format!("id: {id:?} cannot be part of a URL")));
            }
            let seen = stored.map(|stored| stored.subscriber);
            let Revised { wanted, is_whole, warnings } = revise(seen.clone().map(tidy).as_ref())?;
            match provisioner.apply(&Edit::Revise(Box::new(Revision { seen, wanted, is_whole })), &options).await {
                Err(ProvisionError::Plan(PlanError::Outdated)) => {}
                Err(error) => return Err(error.into()),
                Ok(mut change) => {
                    change.warnings.extend(warnings);
                    return Ok(change);
                }
            }
        }
        Err(keeps_changing(id))
    }

    pub async fn delete(&self, shared: &Shared, id: &str) -> Result<Response, Problem> {
        let provisioner = shared.provisioner_for(&self.caller);
        let _turn = shared.subscriber_locks.lock(id).await;
        for _ in 0..MAX_ATTEMPTS {
            let stored = provisioner.read_by_id(id).await?.ok_or_else(|| no_subscriber(id))?;
            self.check_conditions(Some(&stored))?;
            if self.query.dry_run {
                let differences = differences(Some(&stored.subscriber), None);
                return Ok(Json(DryRun { outcome: "deleted", differences, warnings: Vec::new() }).into_response());
            }
            let still_holds = |now: &Stored| self.check_conditions(Some(now)).is_ok();
            if provisioner.delete_if(&stored.subscriber.id, &still_holds).await? {
                return Ok(StatusCode::NO_CONTENT.into_response());
            }
        }
        Err(keeps_changing(id))
    }

    /// The subscriber as it now is, or what a dry run found.
    pub async fn answer(&self, shared: &Shared, id: &str, change: Change) -> Result<Response, Problem> {
        let Change { outcome, differences, warnings, .. } = change;
        if self.query.dry_run {
            let outcome = match outcome {
                Outcome::Created => "created",
                Outcome::Unchanged => "unchanged",
                _ => "changed",
            };
            return Ok(Json(DryRun { outcome, differences, warnings }).into_response());
        }
        let stored = shared.provisioner.read_by_id(id).await;
        let stored = stored.map_err(|error| Problem::unavailable(format!("it is written, but not read back: {error}")));
        let mut response = document(stored?.ok_or_else(|| no_subscriber(id))?);
        if outcome == Outcome::Created {
            *response.status_mut() = StatusCode::CREATED;
        }
        add_warnings(&mut response, &warnings);
        Ok(response)
    }

    fn check_conditions(&self, stored: Option<&Stored>) -> Result<(), Problem> {
        self.conditions.check("subscriber", stored.map(etag).as_deref())
    }
}

#[derive(Clone)]
pub struct Revised {
    pub wanted: Subscriber,
    /// As in [`Revision`].
    pub is_whole: bool,
    pub warnings: Vec<String>,
}

pub fn etag(stored: &Stored) -> String {
    etag_of((&stored.subscriber, &stored.problems))
}

pub fn document(stored: Stored) -> Response {
    let mut response = ([(ETAG, etag(&stored))], Json(tidy(stored.subscriber))).into_response();
    add_warnings(&mut response, &stored.problems);
    response
}

/// As headers, so that the body stays a document that can be sent back.
fn add_warnings(response: &mut Response, warnings: &[String]) {
    let left_out = warnings.len().saturating_sub(MAX_WARNING_HEADERS);
    let rest = (left_out > 0).then(|| format!("and {left_out} more"));
    for warning in warnings.iter().take(MAX_WARNING_HEADERS).chain(&rest) {
        let ascii = warning.chars().map(|c| if c.is_ascii_graphic() || c == ' ' { c } else { '?' });
        if let Ok(value) = HeaderValue::try_from(ascii.take(MAX_WARNING_BYTES).collect::<String>()) {
            response.headers_mut().append("hss-warning", value);
        }
    }
}

pub fn no_subscriber(id: &str) -> Problem {
    ProvisionError::NotFound(id.to_owned()).into()
}

fn keeps_changing(id: &str) -> Problem {
    Problem::conflict(format!("other writers keep changing {id:?}; try again"))
}
