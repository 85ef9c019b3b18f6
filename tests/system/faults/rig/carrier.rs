//! The users of the fault test in the carrier's tree.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{SERVICE, scscf, user, value};
use crate::harness::REALM;

pub const MAPPING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/ldap-schema/mappings/carrier.toml");
pub const SCHEMA: &str = include_str!("../../mapping/trees/carrier.schema");
const TREE: &str = include_str!("../../mapping/trees/carrier.ldif");
/// The outside writer stands for the carrier's other front ends.
pub const OUTSIDE_WRITER: &str =
    "access to dn.subtree=o=carrier,dc=hss by dn=cn=provisioning,ou=accounts,dc=hss write by * break\n";

fn root_dn(number: usize) -> String {
    format!("subId=user{number},ou=subscribers,o=carrier,dc=hss")
}

pub fn ims_dn(number: usize) -> String {
    format!("serv=IMS,{}", root_dn(number))
}

pub fn data_dn(number: usize) -> String {
    format!("si={SERVICE},impu={},{}", user(number), ims_dn(number))
}

/// As `provision` makes them in the built-in model.
pub fn ldif(users: usize) -> String {
    let entries = |number| {
        let (root, ims, uri) = (root_dn(number), ims_dn(number), user(number));
        let (data, stored, scscf) = (data_dn(number), BASE64_STANDARD.encode(value(0)), scscf(0));
        format!(
            "\ndn: {root}\nobjectClass: carSubscriber\n\
             \ndn: {ims}\nobjectClass: carImsService\ncarScscf: {scscf}\n\
             \ndn: impi=user{number}@{REALM},{ims}\nobjectClass: carImpi\n\
             \ndn: impu={uri},{ims}\nobjectClass: carImpu\ncarRegState: 0\n\
             \ndn: {data}\nobjectClass: carTransparentData\ncarSqn: 0\ncarData: {stored}\n\
             \ndn: impu={uri},ou=identities,o=carrier,dc=hss\nobjectClass: alias\nobjectClass: carIdentity\n\
             aliasedObjectName: {root}\n"
        )
    };
    TREE.to_owned() + &(0..users).map(entries).collect::<String>()
}
