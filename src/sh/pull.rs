//! Sh-Pull (TS 29.328 §6.1.1.1).

use super::answer::{Refusal, Reply};
use super::data::writer::{Presence, ShData};
use super::features::Features;
use super::reference::Reference;
use super::request::Request;
use super::user::User;
use super::views;
use crate::diameter::ResultCode;
use crate::subscriber::Subscriber;

/// A message's length has 24 bits, and the other AVPs need room too.
const MAX_USER_DATA: usize = 15 << 20;

/// Steps 2 to 5. `subscriber` is None if nobody has the identity.
pub fn pull(request: &Request, subscriber: Option<&Subscriber>) -> Result<Reply, Refusal> {
    let user = User::admit(request, subscriber)?;
    let data = gather(request, &user, request.keys.identity_sets.len() > 1)?;
    let shown = if request.features.contains(Features::NOTIF_EFF) { Presence::Absent } else { Presence::Present };
    let user_data = data.has(Presence::Present).then(|| data.render(shown));
    let names_wildcard = user_data.is_some() && request.references.contains(&Reference::IMS_PUBLIC_IDENTITY);
    Ok(Reply { wildcard: user.wildcard_avp(request).filter(|_| !names_wildcard), user_data, expiry: None })
}

/// Everything that the request refers to. With `name_sets`, each identity set goes in its own element.
pub(super) fn gather(request: &Request, user: &User<'_>, name_sets: bool) -> Result<ShData, Refusal> {
    let mut data = ShData::default();
    for query in request.queries() {
        match query.identity_set.filter(|_| name_sets) {
            None => views::write(user, &query, &mut data),
            Some(set) => {
                let mut identities = ShData::default();
                views::write(user, &query, &mut identities);
                data.append(&identities, Some(set));
            }
        }
        if data.size() > MAX_USER_DATA {
            return Err(user.refuse(ResultCode::UNABLE_TO_COMPLY, "the data does not fit in one answer; ask for less"));
        }
    }
    Ok(data)
}
