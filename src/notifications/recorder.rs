//! Keeps each Notify as a file, named by its time of arrival, for `replay`.

use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

/// For one run. A file counts as at least a disk block.
const MAX_RECORDED_BYTES: u64 = 1 << 30;

pub struct Recorder {
    folder: PathBuf,
    count: AtomicU64,
    bytes: AtomicU64,
}

impl Recorder {
    /// A new folder is private, since a Notify holds user data.
    pub fn new(folder: &Path) -> io::Result<Self> {
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        Ok(Self { folder: folder.to_owned(), count: AtomicU64::new(0), bytes: AtomicU64::new(0) })
    }

    /// The name is as in `20261221T101500.123456Z-000001.xml`.
    pub async fn record(&self, document: Bytes) {
        let size = (document.len() as u64).next_multiple_of(4096);
        let before = self.bytes.fetch_add(size, Relaxed);
        if before + size > MAX_RECORDED_BYTES {
            if before <= MAX_RECORDED_BYTES {
                tracing::warn!("recording has stopped at its limit of 1 GiB");
            }
            return;
        }
        let time = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.6fZ");
        let path = self.folder.join(format!("{time}-{:06}.xml", self.count.fetch_add(1, Relaxed) + 1));
        if let Err(error) = tokio::fs::write(&path, document).await {
            tracing::warn!(path = %path.display(), %error, "a Notify was not recorded");
        }
    }
}
