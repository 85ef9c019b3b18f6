//! An empty `state` is short for "belongs to every device, not registered". These convert between the two forms.

use crate::subscriber::{PublicProfile, RegistrationState, Subscriber};

/// Leaves out each `state` that says only what its absence means.
pub fn tidy(mut subscriber: Subscriber) -> Subscriber {
    let devices = &subscriber.private_identities;
    for public in &mut subscriber.public_identities {
        let is_default = |impi| public.state.get(impi) == Some(&RegistrationState::NotRegistered);
        if public.state.len() == devices.len() && devices.iter().all(|device| is_default(&device.impi)) {
            public.state.clear();
        }
    }
    subscriber
}

pub fn spell_out_states(subscriber: &mut Subscriber, wanted: impl Fn(&PublicProfile) -> bool) {
    let devices = &subscriber.private_identities;
    for public in subscriber.public_identities.iter_mut().filter(|public| public.state.is_empty() && wanted(public)) {
        public.state = devices.iter().map(|device| (device.impi.clone(), RegistrationState::NotRegistered)).collect();
    }
}
