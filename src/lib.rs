//! A 3GPP User Data Convergence front end: Diameter Sh towards application servers, Ud towards the repository.
//!
//! The product is the `hss-fe` command; the README describes it.

mod agent;
mod api;
mod bench;
mod check;
mod cli;
mod cluster;
mod config;
mod diameter;
mod frontend;
mod http;
mod ldap;
mod monitoring;
mod notifications;
mod openldap;
mod provisioning;
mod repository;
mod s6a;
mod serving_nodes;
mod sh;
mod slf;
mod soap;
mod subscriber;
mod support;
mod trace;
mod xml;

pub use cli::run;

/// For this repository's tests and fuzz targets only. Anything in it may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($module:ident),*) => { $(pub mod $module { pub use crate::$module::*; })* };
    }
    open!(
        cluster,
        config,
        diameter,
        frontend,
        http,
        ldap,
        openldap,
        provisioning,
        repository,
        s6a,
        sh,
        soap,
        subscriber,
        support,
        xml
    );
}
