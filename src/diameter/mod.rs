//! Diameter (RFC 6733) for an end node. Nothing here knows a particular application.
//!
//! A [`Node`] accepts and dials peers, and gives each request to the [`Handler`] of its application. A [`Client`] is
//! one link to any server. Both run the same `link`, which drives the state machine of `peer` over a `transport`.

mod capabilities;
mod client;
pub(crate) mod codec;
mod endpoint;
mod handshake;
mod link;
mod local;
mod node;
mod peer;
mod server;
mod settings;
mod transport;

pub use client::{Client, ClientSettings};
pub use codec::{Application, Avp, AvpDef, AvpList, AvpType, Failure, Message, ResultCode, dictionary};
pub use endpoint::Endpoint;
pub use handshake::ConnectError;
pub use link::SendError;
pub use node::{Node, PeerStatus, Route, Status};
pub use server::{Handler, Incoming};
pub use settings::{PeerSettings, Settings, SettingsError};
pub use transport::{certificate_names, client_tls};
