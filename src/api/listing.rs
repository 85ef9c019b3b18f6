//! `GET /subscribers`: search and paging.

use std::sync::Arc;

use axum::extract::State;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{Json, Query};
use super::problem::Problem;
use super::state::Shared;
use crate::provisioning::{PageError, Summary};

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;
/// Keeps a cursor from being empty.
const CURSOR_MARK: &str = "c";

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    /// An id, a public or private identity, an IMSI or an MSISDN as a person types it, or the start of one.
    q: String,
    #[param(minimum = 1, maximum = 1000, default = 50)]
    limit: Option<usize>,
    /// The `next` of the page before.
    after: String,
}

#[derive(Serialize, ToSchema)]
pub struct SubscriberPage {
    items: Vec<Summary>,
    /// Null on the last page. Any other page may be short, or empty.
    next: Option<String>,
    /// Why subscribers are left out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unreadable: Vec<String>,
}

/// List or search subscribers
#[utoipa::path(get, path = "/subscribers", params(ListQuery),
    responses((status = 200, description = "One page", body = SubscriberPage)))]
pub async fn list_subscribers(
    State(shared): State<Arc<Shared>>,
    Query(query): Query<ListQuery>,
) -> Result<Json<SubscriberPage>, Problem> {
    let limit = query.limit.unwrap_or(DEFAULT_LIMIT);
    if !(1..=MAX_LIMIT).contains(&limit) {
        return Err(Problem::invalid(format!("limit: use 1 to {MAX_LIMIT}")));
    }
    let after = match query.after.as_str() {
        "" => None,
        cursor => Some(decode(cursor).ok_or_else(|| Problem::invalid("after: this is not the next of any page"))?),
    };
    let page = match shared.cursors.page(&shared.provisioner, query.q.trim(), after, limit).await {
        Ok(page) => page,
        Err(PageError::Store(error)) => return Err(error.into()),
        Err(lost @ PageError::PlaceLost) => return Err(Problem::conflict(format!("after: {lost}"))),
    };
    let next = page.next.map(|key| format!("{CURSOR_MARK}{}", BASE64_URL_SAFE_NO_PAD.encode(key)));
    Ok(Json(SubscriberPage { items: page.items, next, unreadable: page.unreadable }))
}

fn decode(cursor: &str) -> Option<String> {
    String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor.strip_prefix(CURSOR_MARK)?).ok()?).ok()
}
