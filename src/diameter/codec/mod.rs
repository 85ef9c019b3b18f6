//! Messages and AVPs to and from bytes. Nothing here does I/O.

pub(crate) mod avp;
mod decode;
pub mod dictionary;
mod failure;
mod message;
mod result;

pub use avp::{Avp, AvpDef, AvpType};
pub use decode::AvpList;
pub use failure::Failure;
pub use message::{Application, HEADER_LEN, MAX_MESSAGE_LEN, Message, VERSION};
pub use result::ResultCode;
pub(crate) use result::result_codes;
