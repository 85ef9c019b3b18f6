//! Finds and lists subscribers. A search for one uses indexes, and a list holds one page at a time.

use futures_util::{Stream, StreamExt, TryStreamExt};

use super::provision::{ProvisionError, Provisioner, deadline};
use crate::repository::{Services, StoreError, Stored, Subscription, UniqueValue};
use crate::subscriber::{Msisdn, PublicIdentity, UserIdentity, validate_id};
use crate::support::clock;

const READS_AT_ONCE: usize = 16;
/// No id or identity that can be stored is longer.
const MAX_NAME_BYTES: usize = 2048;

impl Provisioner {
    pub async fn read(&self, id: &str) -> Result<Option<Stored>, StoreError> {
        let stored = self.store.read(id, Services::All, deadline()).await?;
        Ok(stored.filter(|stored| !stored.is_emptied))
    }

    /// Every subscriber that has `name` as its id, or as an identity, IMSI or number, however that is typed.
    pub async fn search(&self, name: &str) -> Result<Vec<Stored>, StoreError> {
        let mut found = Vec::from_iter(self.read_by_typed_id(name).await?);
        let mut keys = Vec::new();
        let values = values_meant_by(name.trim());
        if !values.is_empty() {
            keys.extend(self.store.owners(&values, deadline()).await?.into_iter().map(|(_, owner)| owner));
        }
        // A wildcard may cover it.
        if let (Ok(uri), true) = (name.parse(), keys.is_empty()) {
            keys.extend(self.store.identify(&UserIdentity::Public(uri), deadline()).await?);
        }
        for key in keys {
            if found.iter().all(|stored| stored.key != key && stored.subscriber.id != key) {
                found.extend(self.read(&key).await?);
            }
        }
        Ok(found)
    }

    /// The subscriber with this id, or else the only one that [`Self::search`] finds.
    pub async fn find(&self, name: &str) -> Result<Stored, ProvisionError> {
        if let Some(stored) = self.read_by_typed_id(name).await? {
            return Ok(stored);
        }
        let mut found = self.search(name).await?;
        if found.len() > 1 {
            let ids = found.into_iter().map(|stored| stored.subscriber.id).collect();
            return Err(ProvisionError::Ambiguous { name: name.to_owned(), ids });
        }
        found.pop().ok_or_else(|| ProvisionError::NotFound(name.to_owned()))
    }

    /// The directory would also find another spelling of `id`, and a mapped tree a key.
    pub async fn read_by_id(&self, id: &str) -> Result<Option<Stored>, StoreError> {
        let mut canonical = id.to_owned();
        _ = validate_id(&mut canonical);
        let stored = self.read_by_typed_id(id).await?;
        Ok(stored.filter(|stored| stored.subscriber.id == id || stored.subscriber.id == canonical))
    }

    async fn read_by_typed_id(&self, name: &str) -> Result<Option<Stored>, StoreError> {
        let mut id = name.trim().to_owned();
        // An LDAP client may have chosen an id that an import would refuse.
        _ = validate_id(&mut id);
        if id.is_empty() || id.len() > MAX_NAME_BYTES || id.contains(char::is_control) {
            return Ok(None);
        }
        self.read(&id).await
    }

    /// Every subscriber, in the directory's order. It goes on after an error of the kind `BadData`, which is about one
    /// subscriber. The stream holds an LDAP cursor, so a caller that serves pages keeps it between them.
    pub async fn all(&self) -> Result<impl Stream<Item = Result<Stored, StoreError>> + Send, StoreError> {
        let reads = self.store.keys().await?.map(move |key| async move { self.read(&key?).await });
        Ok(reads.buffered(READS_AT_ONCE).try_filter_map(|stored| std::future::ready(Ok(stored))))
    }

    /// Those that have not expired.
    pub async fn subscriptions_of(&self, stored: &Stored) -> Result<Vec<Subscription>, StoreError> {
        let mut subscriptions = self.store.subscriptions_of(&stored.key, deadline()).await?;
        let now = clock::now_millis();
        subscriptions.retain(|subscription| !subscription.has_expired(now));
        Ok(subscriptions)
    }
}

/// All that a person may mean by `text`: a number also stands for its tel URI, and a URI may lack its scheme.
pub(super) fn values_meant_by(text: &str) -> Vec<UniqueValue> {
    if text.is_empty() || text.len() > MAX_NAME_BYTES {
        return Vec::new();
    }
    let mut values = vec![UniqueValue::PrivateIdentity(text.to_owned())];
    let mut uris = vec![text.to_owned()];
    if let Some((user, realm)) = text.rsplit_once('@').filter(|_| text.parse::<PublicIdentity>().is_err()) {
        values.push(UniqueValue::PrivateIdentity(format!("{user}@{}", realm.to_ascii_lowercase())));
        uris.push(format!("sip:{text}"));
    }
    if let Ok(digits) = text.strip_prefix("tel:").unwrap_or(text).replace("(0)", "").parse::<Msisdn>() {
        let number = digits.without_international_prefix();
        values.extend((!text.contains('+')).then(|| UniqueValue::Imsi(digits.to_string())));
        values.push(UniqueValue::Msisdn(number.to_string()));
        uris.push(format!("tel:+{number}"));
    }
    let uris = uris.iter().filter_map(|uri| uri.parse::<PublicIdentity>().ok());
    values.extend(uris.map(|uri| UniqueValue::PublicIdentity(uri.to_ascii().into_owned())));
    values
}
