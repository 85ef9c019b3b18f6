//! Which files are posted, and when.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use jiff::civil::DateTime;

#[derive(clap::Args)]
pub struct Pace {
    /// Post at most this many requests a second [default: each as soon as the last is answered]
    #[arg(long, value_name = "N", value_parser = positive)]
    rate: Option<f64>,
    /// Keep the pauses between the times in the file names, as ud.record-dir writes them
    #[arg(long, conflicts_with = "rate")]
    recorded_timing: bool,
    /// Play the recorded timing this many times as fast
    #[arg(long, value_name = "FACTOR", requires = "recorded_timing", value_parser = positive)]
    speed: Option<f64>,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number| (1e-3..=1e9).contains(number)).ok_or("use a number from 0.001 up, as in 2.5")
}

impl Pace {
    /// Each file, with the time from the start at which it is due.
    pub fn schedule(&self, files: Vec<PathBuf>) -> anyhow::Result<Vec<(PathBuf, Duration)>> {
        let (mut due, mut previous) = (Duration::ZERO, None);
        let timed = |(index, file): (usize, PathBuf)| {
            if self.recorded_timing {
                let time = recorded_time(&file).with_context(|| {
                    format!("{} is not named by its time, as in 20261221T101500.123456Z-000001.xml", file.display())
                })?;
                let pause = previous.replace(time).map(|previous| time.duration_since(previous));
                let pause = pause.and_then(|pause| Duration::try_from(pause).ok()).unwrap_or_default();
                due += pause.div_f64(self.speed.unwrap_or(1.0));
            } else if let Some(rate) = self.rate {
                due = Duration::from_secs_f64(index as f64 / rate);
            }
            Ok((file, due))
        };
        files.into_iter().enumerate().map(timed).collect()
    }
}

pub fn recorded_time(file: &Path) -> Option<DateTime> {
    file.file_name()?.to_str()?.split_once('Z')?.0.parse().ok()
}

/// The files that the paths name. Any among `others` are left out: a folder or a shell's `*` may include them.
pub fn gather(paths: &[PathBuf], others: &[&PathBuf]) -> anyhow::Result<Vec<PathBuf>> {
    let others: Vec<PathBuf> = others.iter().filter_map(|other| other.canonicalize().ok()).collect();
    let mut files = Vec::new();
    for path in paths {
        let unreadable = || format!("cannot read {}", path.display());
        if path == Path::new("-") || !path.metadata().with_context(unreadable)?.is_dir() {
            files.push(path.clone());
            continue;
        }
        let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut found: Vec<PathBuf> = entries.with_context(unreadable)?;
        found.retain(|file| is_xml(file));
        ensure!(!found.is_empty(), "{} holds no *.xml file", path.display());
        found.sort_by_cached_key(|file| (natural_key(&file.to_string_lossy()), file.clone()));
        files.append(&mut found);
    }
    files.retain(|file| !file.canonicalize().is_ok_and(|file| others.contains(&file)));
    ensure!(!files.is_empty(), "there is nothing to post but the file of expected PNRs");
    Ok(files)
}

fn is_xml(file: &Path) -> bool {
    let is_hidden = file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    !is_hidden && !file.is_dir() && file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml"))
}

/// Orders as a file manager does: 2.xml before 10.xml, and without regard to case.
fn natural_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for run in name.to_lowercase().as_bytes().chunk_by(|left, right| left.is_ascii_digit() == right.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            key.resize(key.len() + 20_usize.saturating_sub(run.len()), b'0');
        }
        key.extend(run);
    }
    key
}

#[cfg(test)]
mod tests {
    use super::*;

    fn due(pace: Pace, names: &[&str]) -> Vec<u128> {
        let schedule = pace.schedule(names.iter().map(PathBuf::from).collect()).unwrap();
        schedule.iter().map(|(_, due)| due.as_millis()).collect()
    }

    #[test]
    fn a_rate_spaces_the_files_evenly() {
        assert_eq!(due(Pace { rate: Some(4.0), recorded_timing: false, speed: None }, &["a", "b", "c"]), [0, 250, 500]);
    }

    #[test]
    fn recorded_pauses_are_kept_and_none_is_negative() {
        let names = [
            "r/20261221T235959.500000Z-000001.xml",
            "r/20261222T000001.000000Z-000002.xml",
            "earlier/20261220T100000.000000Z-000001.xml",
            "earlier/20261220T100001.000000Z-000002.xml",
        ];
        assert_eq!(due(Pace { rate: None, recorded_timing: true, speed: Some(2.0) }, &names), [0, 750, 750, 1250]);
    }

    #[test]
    fn numbers_in_names_sort_by_value() {
        let mut names = ["10-b.xml", "B.xml", "2-a.xml", "a.xml"];
        names.sort_by_key(|name| natural_key(name));
        assert_eq!(names, ["2-a.xml", "10-b.xml", "a.xml", "B.xml"]);
    }
}
