//! Where a log line goes: to standard error, or for an audit line to `log.audit-file`.

use std::fs::File;
use std::io::{self, Write, stderr};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use indicatif::ProgressBar;
use tracing::Metadata;
use tracing_subscriber::fmt::MakeWriter;

use crate::support::log_limit::AUDIT;

static PROGRESS: OnceLock<ProgressBar> = OnceLock::new();

/// Keeps log lines from being mixed into this bar.
pub fn write_above(progress: &ProgressBar) {
    _ = PROGRESS.set(progress.clone());
}

pub(super) struct Output {
    pub audit_file: Option<PathBuf>,
}

/// Takes one whole line.
pub(super) struct LineWriter<'a> {
    file: Option<&'a Path>,
}

impl<'a> MakeWriter<'a> for Output {
    type Writer = LineWriter<'a>;

    fn make_writer(&'a self) -> LineWriter<'a> {
        LineWriter { file: None }
    }

    fn make_writer_for(&'a self, event: &Metadata<'_>) -> LineWriter<'a> {
        LineWriter { file: self.audit_file.as_deref().filter(|_| event.target() == AUDIT) }
    }
}

impl Write for LineWriter<'_> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // The file is opened for each line, so that it can be rotated, and shared by the service and the commands.
        let append = |path: &Path| File::options().append(true).create(true).mode(0o640).open(path)?.write_all(line);
        match self.file.map(|path| (path, append(path))) {
            Some((_, Ok(()))) => {}
            Some((path, Err(error))) => {
                to_stderr(&[format!("cannot write to log.audit-file {path:?}: {error}\n").as_bytes(), line].concat())?;
            }
            None => to_stderr(line)?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn to_stderr(text: &[u8]) -> io::Result<()> {
    match PROGRESS.get() {
        Some(progress) => progress.suspend(|| stderr().write_all(text)),
        None => stderr().write_all(text),
    }
}
