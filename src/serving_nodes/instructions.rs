//! The IDRs that a PUR or SNR gives rise to (TS 29.328 §7.6.17 and §7.6.20).

use tokio::time::Instant;

use crate::repository::{Store, StoreError, Stored};
use crate::s6a::Idr;
use crate::subscriber::{Device, Instruction, NodeKind, PendingIdr, Subscriber};

/// Sets URRP-MME and URRP-SGSN. Only a change to reachable is notified, so what was stored of that is withdrawn.
pub fn request_reachability(device: &mut Device) {
    for kind in NodeKind::ALL {
        let access = device.access_mut(kind);
        access.urrp = true;
        access.reachable = access.reachable.map(|_| false);
    }
}

/// What to store with the change from `before` to `after`.
pub async fn pending_idrs(
    store: &Store,
    before: &Stored,
    after: &Subscriber,
    deadline: Instant,
) -> Result<Vec<PendingIdr>, StoreError> {
    let mut pending = Vec::new();
    let devices = before.subscriber.private_identities.iter().zip(&after.private_identities);
    for (was, is) in devices.filter(|(was, is)| was != is) {
        for instruction in [Instruction::StoreStnSr, Instruction::ReportReachability] {
            let mut previous = None;
            for kind in NodeKind::ALL {
                let Some(idr) = Idr::instructing(is, kind, instruction) else { continue };
                // TS 29.272 §5.2.2.1.1: a combined MME and SGSN gets one IDR.
                if Idr::instructing(was, kind, instruction).as_ref() != Some(&idr) && previous.as_ref() != Some(&idr) {
                    pending.push(
                        store.pending_idr(&before.key, &is.impi, kind, &idr.node.host, instruction, deadline).await?,
                    );
                }
                previous = Some(idr);
            }
        }
    }
    Ok(pending)
}
