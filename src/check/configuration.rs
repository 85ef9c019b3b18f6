//! What can be known without a connection: files, certificates, guards and credentials.

use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use rustls::pki_types::UnixTime;
use url::Url;
use webpki::{EndEntityCert, KeyUsage};

use super::report::{Finding, Level, Report};
use super::session::Credentials;
use crate::config::{Account, Config};
use crate::diameter::{Node, certificate_names};
use crate::support::tls;

const RENEWAL_TIME: Duration = Duration::from_secs(30 * 24 * 3600);

/// The findings, and the accounts with which the repository can be checked.
pub fn configuration(config: &Config) -> (Vec<Finding>, Vec<Credentials>) {
    let mut report = Report::on("configuration");
    report.require(Node::new(config.diameter.clone(), config.peers()));
    report.require(config.notify_guard());
    report.require(config.ud.soap_client(Duration::ZERO));
    let accounts = accounts(config, &mut report);
    if accounts.iter().any(|credentials| credentials.account == Account::Agent) && !config.ud.subscribe_url.is_empty() {
        report.require(config.subscribe_guard());
    }
    certificates(config, &mut report);
    secret_files(config, &mut report);
    exposure(config, &accounts, &mut report);
    if config.application_servers.is_empty() {
        report.warn("no application server is listed, so none will be served", "add an [[application-server]] entry");
    }
    if config.path.is_none() {
        report.note("no configuration file was given with --config or HSS_FE_CONFIG, so the defaults are checked");
    }
    if !report.has_errors() {
        let source = config.path.as_ref().map_or("the default".to_owned(), |path| path.display().to_string());
        report.ok(format!("{source} is valid"));
    }
    (report.findings, accounts)
}

/// A `bind-dn` without a password asks for an unauthenticated bind. So does a front end that has neither.
fn accounts(config: &Config, report: &mut Report) -> Vec<Credentials> {
    let bind_dns = [&config.ud.bind_dn, &config.agent.bind_dn, &config.provisioning.bind_dn];
    let found = Account::ALL.map(|account| config.directory(account));
    let has_no_password = found.iter().flatten().all(|settings| settings.link.password.is_none());
    let mut accounts = Vec::new();
    for ((account, dn), found) in Account::ALL.into_iter().zip(bind_dns).zip(found) {
        let (name, table, is_front_end) = (account.name(), account.table(), account == Account::FrontEnd);
        match found {
            Ok(settings) if settings.link.password.is_some() || dn.is_some() || (is_front_end && has_no_password) => {
                accounts.push(Credentials { account, settings });
            }
            Ok(_) => report.note(format!("the {name} account is skipped: {table}.bind-password-file is not set")),
            Err(error) if is_front_end => report.add(Level::Error, error),
            Err(error) => report.note(format!("the {name} account is skipped: {error}")),
        }
    }
    accounts
}

fn certificates(config: &Config, report: &mut Report) {
    let (diameter, ud) = (&config.diameter, &config.ud);
    for (key, path) in [("diameter", &diameter.tls_certificate), ("ud", &ud.tls_certificate)] {
        let Some(chain) = path.as_deref().and_then(|path| tls::certificates(path).ok()) else { continue };
        let Some(own) = chain.first() else { continue };
        // webpki looks at the dates before it looks for an issuer.
        let fault_in = |time: Duration| {
            let then = UnixTime::since_unix_epoch(Duration::from_secs(UnixTime::now().as_secs()) + time);
            let parsed = EndEntityCert::try_from(own).ok()?;
            parsed.verify_for_usage(&[], &[], &[], then, KeyUsage::server_auth(), None, None).err()
        };
        match (fault_in(Duration::ZERO), fault_in(RENEWAL_TIME)) {
            (Some(webpki::Error::CertExpired { .. }), _) => {
                report.error(format!("{key}.tls-certificate has expired"), "renew it");
            }
            (Some(webpki::Error::CertNotValidYet { .. }), _) => {
                report.error(format!("{key}.tls-certificate is not valid yet"), "set this machine's clock, or wait");
            }
            (_, Some(webpki::Error::CertExpired { .. })) => {
                report.warn(format!("{key}.tls-certificate expires within 30 days"), "renew it, and send SIGHUP");
            }
            _ => {}
        }
        if key == "diameter" && !certificate_names(own, &diameter.origin_host) {
            let problem = format!("diameter.tls-certificate does not name {}", diameter.origin_host);
            report.warn(problem + ", so peers may refuse it", "use one with diameter.origin-host as a DNS name");
        }
    }
}

fn secret_files(config: &Config, report: &mut Report) {
    let Config { ud, agent, provisioning, diameter, .. } = config;
    let written = [&ud.bind_password, &ud.token, &agent.bind_password, &provisioning.bind_password];
    let holds_secret = |path: &&Path| {
        let text = crate::support::text::read_to_string(path).unwrap_or_default();
        written.into_iter().flatten().any(|secret| text.contains(secret.expose()))
    };
    let passwords = [&ud.bind_password_file, &agent.bind_password_file, &provisioning.bind_password_file];
    let files = passwords.into_iter().chain([&ud.token_file, &ud.tls_key, &diameter.tls_key]);
    for path in files.filter_map(Option::as_deref).chain(config.path.as_deref().filter(holds_secret)) {
        if path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o004 != 0) {
            let path = path.display();
            report.warn(format!("{path} holds a secret, and every user may read it"), format!("chmod o-r {path}"));
        }
    }
}

fn exposure(config: &Config, accounts: &[Credentials], report: &mut Report) {
    let ud = &config.ud;
    let is_clear = |url: &&Url| url.scheme() == "ldap" && !ud.starttls && !is_loopback(url);
    if accounts.iter().any(|credentials| credentials.settings.link.password.is_some()) {
        for url in ud.ldap.iter().chain(&ud.read_replicas).filter(is_clear) {
            report.warn(format!("passwords go to {url} in the clear"), "use ldaps://, or set ud.starttls = true");
        }
    }
    let Some(own) = report.require(config.registration(ud.notify_listen)) else { return };
    if is_loopback(&own.url) && !ud.subscribe_url.iter().all(is_loopback) {
        let problem = format!("an agent on another machine cannot send Notify to {}", own.url);
        report.warn(problem, "set ud.notify-listen and ud.notify-url to an address that it reaches");
    }
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}
