//! Setting up OpenLDAP: the files of ldap-schema/, and a private slapd.

pub mod node;
pub mod schema_files;
pub mod standalone;
