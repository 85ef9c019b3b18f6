//! Advice to add to an error message.

use crate::diameter::{Avp, ConnectError, Endpoint, ResultCode, SendError, dictionary as base};
use crate::sh::{self, dictionary as avp, results};

pub fn on_connect_error(error: &ConnectError, endpoint: &Endpoint, host: &str) -> String {
    match error {
        ConnectError::Unreachable { .. } => {
            "Is the HSS running? Give the --config that it was started with, or its address as --connect.".into()
        }
        ConnectError::Refused { result: ResultCode::UNKNOWN_PEER, .. } => {
            format!("The peer does not admit {host}. Give a name that it does as --origin-host, or add this one to it.")
        }
        ConnectError::Refused { result: ResultCode::NO_COMMON_SECURITY, .. } => {
            format!("{host} must use TLS: give --connect tls://HOST:PORT, --tls-certificate and --tls-key.")
        }
        ConnectError::Refused { .. } => format!("The log of {endpoint} may say why it refused {host}."),
        _ if endpoint.is_tls() => format!(
            "Check that {endpoint} speaks TLS, that --tls-ca signed its certificate, and that it trusts \
             --tls-certificate for {host}."
        ),
        _ => format!("Check that {endpoint} is an Sh peer's Diameter port without TLS, and that it admits {host}."),
    }
}

pub fn on_send_error(error: &SendError, command: u32) -> &'static str {
    match (error, command) {
        (SendError::TimedOut | SendError::LinkLost, sh::PUR) => "; the update may have been made, so pull to find out",
        (SendError::TimedOut, _) => "; --answer-timeout allows more",
        _ => "",
    }
}

pub fn on_result(result: ResultCode, failed: Option<&Avp>, reason: &str) -> Option<String> {
    let advice = match result {
        ResultCode::MISSING_AVP => return flag_for(failed?).map(|flag| format!("add {flag}")),
        ResultCode::UNABLE_TO_DELIVER | ResultCode::REALM_NOT_SERVED => {
            "check --destination-realm and --destination-host"
        }
        results::OPERATION_NOT_ALLOWED if reason.contains(base::USER_NAME.name) => "add --private-identity NAME",
        ResultCode::TOO_BUSY | results::PRIOR_UPDATE_IN_PROGRESS => "try again",
        results::USER_DATA_CANNOT_BE_READ
        | results::USER_DATA_CANNOT_BE_MODIFIED
        | results::USER_DATA_CANNOT_BE_NOTIFIED => {
            "unless TS 29.328 forbids this to all, choose a permitted server with --origin-host"
        }
        results::TRANSPARENT_DATA_OUT_OF_SYNC => "with --service and no --sequence, the next number is used",
        results::SUBS_DATA_ABSENT => "create the data with `sh update` before subscribing to it",
        results::FEATURE_UNSUPPORTED => "use one reference and one key a request, and no --feature",
        _ => return None,
    };
    Some(advice.to_owned())
}

fn flag_for(missing: &Avp) -> Option<&'static str> {
    let flags = [
        (avp::SERVICE_INDICATION, "--service NAME"),
        (avp::SERVER_NAME, "--server-name URI"),
        (avp::DSAI_TAG, "--dsai-tag TAG"),
        (avp::REQUESTED_DOMAIN, "--domain cs or --domain ps"),
        (base::USER_NAME, "--private-identity NAME"),
        (base::DESTINATION_HOST, "--destination-host HOST"),
    ];
    flags.into_iter().find_map(|(def, flag)| missing.is(&def).then_some(flag))
}
