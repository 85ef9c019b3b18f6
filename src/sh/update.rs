//! Sh-Update (TS 29.328 §6.1.2.1).

use super::answer::{Refusal, Reply, quoted};
use super::data::changes::{Change, DocumentError, Instance};
use super::envelope::Origin;
use super::permissions::{Permissions, Policy};
use super::reference::Reference;
use super::request::{Body, Request};
use super::results;
use super::user::User;
use crate::diameter::ResultCode;
use crate::subscriber::{Device, IdentityKind, Msisdn, PublicProfile, RepositoryData, Subscriber};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Updated {
    /// The subscriber as it was given, with every change made.
    pub after: Subscriber,
    /// The service indication and sequence number of each removal of repository data.
    pub removed: Vec<(String, u16)>,
    pub reply: Reply,
}

/// The steps after [`Request::authorize`]. The caller detects a concurrent update (step 5), and then answers with
/// [`Request::update_in_progress`].
pub fn update(
    request: &Request,
    subscriber: Option<&Subscriber>,
    permissions: &Permissions,
    policy: &Policy,
) -> Result<Updated, Refusal> {
    let Body::Update(changes) = &request.body else {
        return Err(Refusal::new(ResultCode::UNABLE_TO_COMPLY, "the request is no PUR"));
    };
    let user = User::admit(request, subscriber)?;
    let changes = changes.as_ref().map_err(|error| unrecognized(&user, error))?;
    let several = changes.iter().filter_map(Change::instance).nth(1).is_some();
    let mut editor = Editor { user, after: user.subscriber.clone(), removed: Vec::new(), changed_services: Vec::new() };
    for change in changes {
        let applied = match change {
            Change::PsiActivation(active) => editor.activate_psi(*active),
            Change::Dsai { tag, active } => editor.activate_dsai(tag, *active, permissions),
            Change::IpSmGw(number) => {
                editor.register_gateway(number.as_deref(), policy.stores_gateway_identity.then_some(&request.origin))
            }
            Change::StnSr(number) => editor.replace_stn_sr(number),
            Change::Repository(instance) => {
                editor.store(instance, policy).map_err(|refusal| name_instance(refusal, instance, several))
            }
        };
        applied.map_err(|refusal| refusal.of_reference(change.reference()))?;
    }
    let reply = Reply { wildcard: user.wildcard_avp(request), ..Reply::default() };
    Ok(Updated { after: editor.after, removed: editor.removed, reply })
}

impl Request {
    /// The refusal of step 5, for an update that kept losing to other writers.
    pub fn update_in_progress(&self) -> Refusal {
        let reason = format!("{}: another update is in progress", self.lookup());
        let refusal = Refusal::new(results::PRIOR_UPDATE_IN_PROGRESS, reason).of_reference(self.reference());
        let Body::Update(Ok(changes)) = &self.body else { return refusal };
        let mut instances = changes.iter().filter_map(Change::instance);
        match instances.next() {
            Some(first) => {
                name_instance(refusal, first, instances.next().is_some()).of_reference(Reference::REPOSITORY_DATA)
            }
            None => refusal,
        }
    }
}

/// Repository-Data-ID is sent only where the request had several instances.
fn name_instance(refusal: Refusal, instance: &Instance, several: bool) -> Refusal {
    if several { refusal.of_instance(&instance.service, instance.sequence.unwrap_or(0)) } else { refusal }
}

fn unrecognized(user: &User<'_>, error: &DocumentError) -> Refusal {
    let result = match error {
        DocumentError::TooManyChanges => results::TOO_MUCH_DATA,
        _ => results::USER_DATA_NOT_RECOGNIZED,
    };
    let refusal = user.refuse(result, format_args!("User-Data: {error}"));
    match error {
        DocumentError::NothingFor(reference) => refusal.of_reference(*reference),
        _ => refusal,
    }
}

/// 0 is only for new data, so 65535 is followed by 1.
pub fn successor(sequence: u16) -> u16 {
    sequence % u16::MAX + 1
}

/// Checks against the subscriber as it was read, and writes to a copy, so that a refusal changes nothing.
struct Editor<'a> {
    user: User<'a>,
    after: Subscriber,
    removed: Vec<(String, u16)>,
    changed_services: Vec<&'a str>,
}

impl<'a> Editor<'a> {
    /// Step 4.
    fn activate_psi(&mut self, active: bool) -> Result<(), Refusal> {
        if self.user.public.is_none_or(|public| public.kind != IdentityKind::Psi) {
            return Err(self.user.refuse(results::OPERATION_NOT_ALLOWED, "only a distinct PSI can be activated"));
        }
        self.public()?.active = Some(active);
        Ok(())
    }

    /// Step 4a, and §7.6.11: only the server that its filter criteria trigger may change a DSAI.
    fn activate_dsai(&mut self, tag: &str, active: bool, permissions: &Permissions) -> Result<(), Refusal> {
        let user = self.user;
        let public = self.public()?;
        let Some(dsai) = public.dsai.iter_mut().find(|dsai| dsai.tag == tag) else {
            return Err(user.refuse(results::DSAI_NOT_AVAILABLE, format_args!("there is no DSAI {}", quoted(tag))));
        };
        let criteria = user.public.into_iter().flat_map(|public| user.subscriber.filter_criteria(public));
        let mut bound = criteria.filter(|ifc| dsai.ifc_priorities.contains(&ifc.priority));
        if let Some(foreign) = bound.find(|ifc| !permissions.owns(&ifc.server_name)) {
            let problem = format!("the DSAI {} belongs to {}", quoted(tag), quoted(&foreign.server_name));
            return Err(user.refuse(results::USER_DATA_CANNOT_BE_MODIFIED, problem));
        }
        dsai.active = active;
        Ok(())
    }

    /// Step 4b.
    fn register_gateway(&mut self, number: Option<&str>, gateway: Option<&Origin>) -> Result<(), Refusal> {
        let user = self.user;
        let sms = &mut self.device()?.sms;
        match (number, sms.ip_sm_gw.as_deref().filter(|_| sms.preconfigured)) {
            (Some(number), Some(fixed)) if number.parse::<Msisdn>() != fixed.parse() => {
                let problem = "another IP-SM-GW number is preconfigured";
                return Err(user.refuse(results::USER_DATA_CANNOT_BE_MODIFIED, problem));
            }
            (Some(_), Some(_)) => {}
            _ => {
                sms.ip_sm_gw = number.map(str::to_owned);
                sms.preconfigured = false;
                // Left in place, the identity of a former gateway would pass for this one's.
                let gateway = gateway.filter(|_| number.is_some());
                sms.ip_sm_gw_host = gateway.map(|gateway| gateway.host.clone());
                sms.ip_sm_gw_realm = gateway.map(|gateway| gateway.realm.clone());
            }
        }
        Ok(())
    }

    /// Step 4d.
    fn replace_stn_sr(&mut self, number: &str) -> Result<(), Refusal> {
        let user = self.user;
        let Some(stored) = &mut self.device()?.stn_sr else {
            return Err(user.refuse(results::OPERATION_NOT_ALLOWED, "it has no STN-SR, so no SRVCC subscription"));
        };
        number.clone_into(stored);
        Ok(())
    }

    /// Step 6.
    fn store(&mut self, instance: &'a Instance, policy: &Policy) -> Result<(), Refusal> {
        let sequence = self.check(instance, policy)?;
        self.changed_services.push(&instance.service);
        let (service, owner) = (&instance.service, self.user.public);
        let identities = self.after.public_identities.iter_mut();
        let mut aliases = identities.filter(|other| owner.is_some_and(|owner| other.is_alias_of(owner)));
        let Some(data) = instance.data.clone() else {
            aliases.for_each(|alias| alias.repository_data.retain(|stored| stored.service != *service));
            self.removed.push((service.clone(), sequence));
            return Ok(());
        };
        let new = RepositoryData { service: service.clone(), sequence, data };
        match aliases.find_map(|alias| alias.repository_data.iter_mut().find(|stored| stored.service == *service)) {
            Some(stored) => *stored = new,
            None => self.public()?.repository_data.push(new),
        }
        Ok(())
    }

    /// The checks of step 6. Gives the new sequence number.
    fn check(&self, instance: &Instance, policy: &Policy) -> Result<u16, Refusal> {
        let (user, service) = (&self.user, instance.service.as_str());
        let refuse = |result, problem: &str| Err(user.refuse(result, format_args!("{} {problem}", quoted(service))));
        let stored = user.public.and_then(|public| user.subscriber.repository_data(public, service));
        let expected = stored.map_or(0, |stored| successor(stored.sequence));
        if let Some(given) = instance.sequence.filter(|&given| given != expected) {
            let problem = format!("needs sequence number {expected}, not {given}");
            return refuse(results::TRANSPARENT_DATA_OUT_OF_SYNC, &problem);
        }
        if self.changed_services.contains(&service) {
            return refuse(results::TRANSPARENT_DATA_OUT_OF_SYNC, "is changed twice in one request");
        }
        match instance.data.as_ref().map(String::len) {
            None if stored.is_none() => refuse(results::OPERATION_NOT_ALLOWED, "is new, and has no ServiceData"),
            Some(size) if size > policy.max_service_data => {
                let problem = format!("has {size} bytes, and the limit is {}", policy.max_service_data);
                refuse(results::TOO_MUCH_DATA, &problem)
            }
            _ => Ok(expected),
        }
    }

    fn public(&mut self) -> Result<&mut PublicProfile, Refusal> {
        let uri = self.user.public.map(|public| &public.uri);
        let found = self.after.public_identities.iter_mut().find(|public| Some(&public.uri) == uri);
        found.ok_or_else(|| self.user.refuse(results::OPERATION_NOT_ALLOWED, "it is no public identity"))
    }

    fn device(&mut self) -> Result<&mut Device, Refusal> {
        let impi = self.user.device().map(|device| &device.impi);
        let found = self.after.private_identities.iter_mut().find(|device| Some(&device.impi) == impi);
        found.ok_or_else(|| self.user.refuse(results::OPERATION_NOT_ALLOWED, "it has no private identity"))
    }
}
