//! The Diameter node on real sockets: as part of `hss-fe`, and with a toy application where a test must steer each request.

mod applications;
mod freediameter;
mod limits;
mod overload;
mod relays;
mod sctp;
mod section_13_tls;
mod section_5_peers;
mod section_6_routing;
mod section_7_errors;
mod signals;
mod toy;
mod wire;
