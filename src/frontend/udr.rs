//! UDR: one read, and no write. For live data, the device's serving nodes are asked after it.

use super::call::Call;
use crate::sh::{self, Refusal, Reply};

pub async fn serve(call: Call<'_>) -> Result<Reply, Refusal> {
    let Call { request, deadline, .. } = call;
    let found = call.store.find(&request.lookup(), &request.parts(), deadline).await;
    let found = found.map_err(|error| call.failed(error))?;
    if let Some(nodes) = call.serving_nodes
        && let Some(inquiry) = request.inquiry()
        && let Some(subscriber) = &found
        && let Some(device) = request.device(subscriber)
    {
        let live = Box::pin(nodes.inquire(&inquiry, device, call.incoming, deadline)).await;
        return sh::pull_live(request, subscriber.clone(), &live);
    }
    sh::pull(request, found.as_ref())
}
