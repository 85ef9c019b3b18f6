//! NOR: stores what a node reports. The PNR follows from the repository's Notify, as after any other writer.

use tokio::time::Instant;

use crate::diameter::{Failure, Message, ResultCode, dictionary as base};
use crate::repository::{Applied, Commit, ErrorKind, Services, Store, StoreError, UniqueValue, WriteToken, retry};
use crate::s6a::{Nor, USER_UNKNOWN};
use crate::support::clock;
use crate::support::digest::digest;

pub async fn serve(store: &Store, request: &Message, deadline: Instant) -> Result<(), Failure> {
    let nor = Nor::decode(request)?;
    let session = request.text(&base::SESSION_ID).unwrap_or_default();
    let name = digest([nor.host.as_bytes(), session.as_bytes(), &request.end_to_end.to_be_bytes()]);
    let token =
        WriteToken { request: name[..16].to_owned(), details: String::new(), seconds: clock::now_millis() / 1000 };
    let mut outcome = retry(deadline, || attempt(store, &nor, &token, deadline)).await;
    if let Some(error) = outcome.as_ref().err().filter(|error| error.is_not_writable) {
        tracing::warn!(node = nor.host, imsi = nor.imsi, %error, "of this NOR, only reachability is stored");
        let lesser = nor.only_reachability();
        outcome = retry(deadline, || attempt(store, &lesser, &token, deadline)).await;
    }
    let outcome = outcome.unwrap_or_else(|error| {
        tracing::warn!(node = nor.host, imsi = nor.imsi, %error, "the NOR failed");
        Err(Failure::new(ResultCode::UNABLE_TO_COMPLY, error.to_string()))
    });
    tracing::debug!(
        session,
        node = nor.host,
        imsi = nor.imsi,
        refusal = outcome.as_ref().err().map(ToString::to_string),
        "NOR"
    );
    outcome
}

/// The outer error is the repository's, and the inner one the procedure's.
async fn attempt(
    store: &Store,
    nor: &Nor,
    token: &WriteToken,
    deadline: Instant,
) -> Result<Result<(), Failure>, StoreError> {
    if !store.mapping.can_find_imsis() {
        return Err(StoreError::new(ErrorKind::Other, "the mapping has no [[find]] by imsi"));
    }
    let owners = store.owners(&[UniqueValue::Imsi(nor.imsi.clone())], deadline).await?;
    let Some((_, key)) = owners.first() else {
        return Ok(Err(Failure::new(USER_UNKNOWN, "no subscriber has this IMSI")));
    };
    // The IMSI was there a moment ago, so its absence now is no sure finding.
    let moved = || StoreError::new(ErrorKind::Conflict, "the IMSI is stored, but its device cannot be read");
    let stored = store.read(key, Services::Only(&[]), deadline).await?.ok_or_else(moved)?;
    // A repeat must not answer a request for reachability that was made since.
    if matches!(stored.has_applied(token), Applied::At { .. }) {
        return Ok(Ok(()));
    }
    let mut after = stored.subscriber.clone();
    let device = after.private_identities.iter_mut().find(|device| device.imsi.as_ref() == Some(&nor.imsi));
    let outcome = nor.apply(device.ok_or_else(moved)?);
    if after != stored.subscriber {
        store.commit(Commit::new(&stored, Some((&after, token)), Vec::new()), deadline).await?;
    }
    Ok(outcome)
}
