//! Certificates for a test.

use std::fs;
use std::net::IpAddr;
use std::path::PathBuf;

use hss_fe::internals::support::tls::Identity;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

use super::{Hss, fresh_address, host};

/// An authority, and a folder with all that is trusted in `ca.pem`, and each `NAME.pem` and `NAME.key`.
pub struct Pki {
    folder: TempDir,
    authority: CertifiedIssuer<'static, KeyPair>,
}

fn subject(common_name: &str, alternative_names: &[&str]) -> CertificateParams {
    let in_full = |name: &&str| if name.parse::<IpAddr>().is_ok() { name.to_string() } else { host(name) };
    let mut params = CertificateParams::new(alternative_names.iter().map(in_full).collect::<Vec<_>>()).unwrap();
    params.distinguished_name.push(DnType::OrganizationName, host("as2"));
    params.distinguished_name.push(DnType::CommonName, host(common_name));
    params
}

/// As `openssl req -x509 -subj /CN=NAME` makes it.
pub fn own_authority(name: &str) -> CertificateParams {
    let mut params = subject(name, &[]);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

impl Pki {
    pub fn new() -> Self {
        let authority = CertifiedIssuer::self_signed(own_authority("ca"), KeyPair::generate().unwrap()).unwrap();
        let pki = Self { folder: TempDir::new().unwrap(), authority };
        fs::write(pki.path("authority.pem"), pki.authority.pem()).unwrap();
        fs::write(pki.path("ca.pem"), pki.authority.pem()).unwrap();
        pki.issue("hss", "hss", &["hss", &fresh_address().ip().to_string()]);
        pki
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn issue(&self, file: &str, common_name: &str, alternative_names: &[&str]) {
        let key = KeyPair::generate().unwrap();
        self.save(file, &subject(common_name, alternative_names).signed_by(&key, &self.authority).unwrap().pem(), &key);
    }

    pub fn self_sign(&self, file: &str, params: &CertificateParams, trusted: bool) {
        let key = KeyPair::generate().unwrap();
        let pem = params.self_signed(&key).unwrap().pem();
        self.save(file, &pem, &key);
        if trusted {
            fs::write(self.path("ca.pem"), fs::read_to_string(self.path("ca.pem")).unwrap() + &pem).unwrap();
        }
    }

    /// The path as a TOML value.
    pub fn quoted(&self, file: &str) -> String {
        format!("{:?}", self.path(file))
    }

    /// Sets the three TLS keys of a table, with the certificate `hss`.
    pub fn equip(&self, hss: Hss, table: &str) -> Hss {
        let files = [("tls-certificate", "hss.pem"), ("tls-key", "hss.key"), ("tls-ca", "ca.pem")];
        files.into_iter().fold(hss, |hss, (key, file)| hss.with(&format!("{table}.{key}"), self.quoted(file)))
    }

    /// Gives the certificate and key of this name to `use_it`.
    pub fn with_identity<T>(&self, file: Option<&str>, use_it: impl FnOnce(Option<Identity<'_>>) -> T) -> T {
        let paths = file.map(|file| (self.path(&format!("{file}.pem")), self.path(&format!("{file}.key"))));
        use_it(paths.as_ref().map(|(certificate, key)| Identity { certificate, key }))
    }

    fn save(&self, file: &str, certificate: &str, key: &KeyPair) {
        fs::write(self.path(&format!("{file}.pem")), certificate).unwrap();
        fs::write(self.path(&format!("{file}.key")), key.serialize_pem()).unwrap();
    }
}
