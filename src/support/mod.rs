//! Small tools for every other folder.

pub mod clock;
pub mod digest;
pub mod file;
pub mod locks;
pub mod log_limit;
pub mod pace;
pub mod secret;
pub mod text;
pub mod tls;
pub mod words;
