//! Reads whole files, each up to a limit, so that a wrong path such as /dev/zero cannot fill the memory.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// For a configuration, a secret, a certificate or a profile.
pub const MAX_SETTINGS_BYTES: u64 = 16 << 20;

pub fn read(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    read_at_most(File::open(path)?, limit)
}

pub fn read_at_most(source: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, format!("it is larger than {} MiB", limit >> 20)));
    }
    Ok(bytes)
}
