//! The names of a subscriber, as a list shows them.

use serde::Serialize;

use crate::subscriber::{Device, Subscriber};

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Summary {
    pub id: String,
    pub impis: Vec<String>,
    pub imsis: Vec<String>,
    pub msisdns: Vec<String>,
    pub uris: Vec<String>,
}

impl Summary {
    pub fn of(subscriber: &Subscriber) -> Self {
        let devices = || subscriber.private_identities.iter();
        let mut msisdns: Vec<String> = devices().flat_map(Device::msisdns).map(ToString::to_string).collect();
        msisdns.dedup();
        Self {
            id: subscriber.id.clone(),
            impis: devices().map(|device| device.impi.clone()).collect(),
            imsis: devices().filter_map(|device| device.imsi.clone()).collect(),
            msisdns,
            uris: subscriber.public_identities.iter().map(|public| public.uri.as_str().to_owned()).collect(),
        }
    }
}
