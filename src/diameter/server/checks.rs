//! The base protocol's checks on a request, before its application sees it.

use std::sync::Arc;

use crate::diameter::capabilities::{application_ids, check_flags, origin};
use crate::diameter::codec::{Application, Avp, AvpList, Failure, Message, ResultCode, dictionary as base};
use crate::diameter::link::Link;
use crate::diameter::settings::Settings;

/// `applications` are those of the link. `defect` is what the link found wrong.
pub fn check_command(applications: &[Application], request: &Message, defect: Option<Failure>) -> Result<(), Failure> {
    defect.map_or(Ok(()), Err)?;
    check_flags(request)?;
    let has_command = |application: &Application| application.commands.contains(&request.command);
    let application = applications.iter().find(|application| application.id == request.application);
    // Application 0 is the base protocol: there, an unknown command is the fault, unless it is an application's.
    if application.is_none() && (request.application != 0 || applications.iter().any(has_command)) {
        let reason = format!("application {} is not served here", request.application);
        return Err(Failure::new(ResultCode::APPLICATION_UNSUPPORTED, reason));
    }
    if !application.is_some_and(has_command) {
        let reason = format!("command {} is not served here", request.command);
        return Err(Failure::new(ResultCode::COMMAND_UNSUPPORTED, reason));
    }
    Ok(())
}

/// Only a relay may send another host's request, and a configured host keeps to its applications behind a relay too.
/// Returns whose load the request counts as: the Origin-Host's if that is configured, and otherwise the relay's.
pub fn check_origin(link: &Link, request: &Message) -> Result<Arc<str>, Failure> {
    let (host, _) = origin(request)?;
    let reason = match link.relayed_hosts.load().as_deref() {
        None if host.eq_ignore_ascii_case(&link.host) => return Ok(link.host.clone()),
        None => format!("{} is no relay, and may not speak for {host}", link.host),
        Some(known) => match known.get_key_value(host.to_ascii_lowercase().as_str()) {
            None => return Ok(link.host.clone()),
            Some((host, ids)) if ids.contains(&request.application) => return Ok(host.clone()),
            Some(_) => format!("{host} may not use application {}", request.application),
        },
    };
    Err(Failure::new(ResultCode::AUTHORIZATION_REJECTED, reason).with_avp(base::ORIGIN_HOST.text(host)))
}

/// RFC 6733 §6.1.3 and §6.1.4. This node forwards nothing.
pub fn check_route(settings: &Settings, request: &Message) -> Result<(), Failure> {
    let Settings { origin_host, origin_realm, aliases, .. } = settings;
    let equals = |avp: &Avp, name: &String| avp.data.eq_ignore_ascii_case(name.as_bytes());
    let refuse = |result, reason: String, avp: &Avp| Err(Failure::new(result, reason).with_avp(avp.clone()));
    if let Some(record) = request.avps.all(&base::ROUTE_RECORD).find(|record| equals(record, origin_host)) {
        return refuse(ResultCode::LOOP_DETECTED, format!("the request has passed {origin_host} before"), record);
    }
    let is_own = |host: &Avp| equals(host, origin_host) || aliases.iter().any(|alias| equals(host, alias));
    let realm = request.avps.optional(&base::DESTINATION_REALM)?;
    match (request.avps.optional(&base::DESTINATION_HOST)?, realm) {
        (host, Some(realm)) if !host.is_some_and(is_own) && !equals(realm, origin_realm) => {
            refuse(ResultCode::REALM_NOT_SERVED, format!("the realm here is {origin_realm}"), realm)
        }
        (Some(host), _) if !is_own(host) => {
            refuse(ResultCode::UNABLE_TO_DELIVER, format!("this is {origin_host}, and no relay"), host)
        }
        (_, None) => Err(Failure::missing(&base::DESTINATION_REALM)),
        (_, Some(_)) => Ok(()),
    }
}

/// RFC 6733 §6.8, §6.9 and §6.11: an AVP that names the application agrees with the header.
pub fn check_application_avps(request: &Message) -> Result<(), Failure> {
    let count_ids = |avps: &[Avp]| {
        application_ids(avps).try_fold(0, |count, id| match id.as_u32()? == request.application {
            true => Ok(count + 1),
            false => Err(id.invalid("is not the application of the header")),
        })
    };
    count_ids(&request.avps)?;
    let Some(group) = request.avps.find(&base::VENDOR_SPECIFIC_APPLICATION_ID) else { return Ok(()) };
    let members = group.as_group()?;
    if members.find(&base::AUTH_APPLICATION_ID).and(members.find(&base::ACCT_APPLICATION_ID)).is_some() {
        let reason = "Auth-Application-Id and Acct-Application-Id exclude each other";
        return Err(Failure::new(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, reason).with_avp(group.clone()));
    }
    let count = count_ids(&members).map_err(|failure| failure.inside(group))?;
    if count == 0 { Err(Failure::missing(&base::AUTH_APPLICATION_ID).inside(group)) } else { Ok(()) }
}
