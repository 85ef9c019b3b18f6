//! One open connection: the task that drives it, and the handle through which other tasks use it.

mod driver;
mod handle;
mod reader;
mod writer;

pub use driver::{Driver, LinkEnd, Service, close_gracefully};
pub use handle::{KnownHosts, Link, PendingAnswer, SendError};
pub use reader::{Frame, ReadError, Reader};
