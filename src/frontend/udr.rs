//! UDR: one read, and no write.

use super::call::Call;
use crate::sh::{self, Refusal, Reply};

pub async fn serve(call: Call<'_>) -> Result<Reply, Refusal> {
    let found = call.store.find(&call.request.lookup(), &call.request.parts(), call.deadline).await;
    sh::pull(call.request, found.map_err(|error| call.failed(error))?.as_ref())
}
