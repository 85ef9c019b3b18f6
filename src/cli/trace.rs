//! `trace`: a ladder diagram of what happens for one subscriber.

use std::fs::File;
use std::io::{Write, stdout};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;

use super::interrupt::Interrupts;
use super::subscriber::connect;
use crate::config::Config;
use crate::support::log_limit::printable;
use crate::trace::{DEFAULT_DURATION, Direction, Event, Progress, Protocol, Trace};

const PRINT_INTERVAL: Duration = Duration::from_millis(100);
const LANE_WIDTH: usize = 12;

#[derive(clap::Args)]
pub struct Command {
    /// The subscriber's id, or any identity, IMSI or number
    id: String,
    /// End after this time, of at most 1h [default: 10m]
    #[arg(long, value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
    /// Print each message decoded
    #[arg(long, short)]
    verbose: bool,
    /// Print one JSON object for each event
    #[arg(long, conflicts_with = "verbose")]
    json: bool,
    /// At the end, save the Diameter messages for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

/// How much of a trace has been printed.
#[derive(Default)]
struct Printed {
    events: usize,
    warnings: usize,
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let mut interrupts = Interrupts::catch()?;
        let duration = self.duration.unwrap_or(DEFAULT_DURATION);
        let trace = Trace::start(config, connect(config).await?, &self.id, duration).await?;
        let capture = self.pcap.as_ref().map(|path| {
            let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path);
            file.with_context(|| format!("cannot write {}", path.display()))
        });
        let capture = capture.transpose()?;
        let Progress { subscriber, front_ends, .. } = trace.progress(0);
        let subject = subscriber.unwrap_or_else(|| format!("{}, which no subscriber has,", self.id));
        eprintln!("{}", printable(&format!("Tracing {subject} at {}. Ctrl-C ends it.", front_ends.join(", "))));
        let mut printed = Printed::default();
        let following = async {
            while self.print(&trace, &mut printed)?.is_none() {
                tokio::time::sleep(PRINT_INTERVAL).await;
            }
            anyhow::Ok(())
        };
        let followed = interrupts.run(following).await;
        trace.stop().await;
        capture.map(|mut file| file.write_all(&trace.pcap())).transpose().context("cannot write the capture file")?;
        followed.transpose()?;
        let why = self.print(&trace, &mut printed)?.unwrap_or_default();
        eprintln!("The trace has ended with {} events. {why}", printed.events);
        Ok(())
    }

    /// Prints what is new. Once the trace has ended, gives the reason.
    fn print(&self, trace: &Trace, printed: &mut Printed) -> anyhow::Result<Option<String>> {
        let (progress, mut out) = (trace.progress(printed.events), stdout().lock());
        for event in &progress.events {
            writeln!(out, "{}", if self.json { serde_json::to_string(event)? } else { line(event) })?;
            if self.verbose {
                event.detail.lines().try_for_each(|line| writeln!(out, "    {}", printable(line)))?;
            }
        }
        progress.warnings[printed.warnings..].iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
        *printed = Printed { events: progress.next, warnings: progress.warnings.len() };
        Ok(progress.ended)
    }
}

/// Diameter peers are to the left of the front end, and the repository to its right.
fn line(event: &Event) -> String {
    let time = jiff::Timestamp::from_microsecond(event.at_micros).unwrap_or_default().strftime("%H:%M:%S%.3f");
    let lane = |host: &str| host.split('.').next().unwrap_or_default().chars().take(LANE_WIDTH).collect::<String>();
    let (peer, front_end, name) = (lane(&event.peer), lane(&event.front_end), format!(" {} ", event.name));
    let (left, right) = match (event.protocol, event.direction) {
        (Protocol::Diameter, Direction::Received) => (format!("{peer} -{name}->"), String::new()),
        (Protocol::Diameter, Direction::Sent) => (format!("{peer} <-{name}-"), String::new()),
        (_, Direction::Received) => (String::new(), format!("<{name:-^15} {peer}")),
        (_, Direction::Sent) => (String::new(), format!("{name:-^15}> {peer}")),
    };
    let took = event.took_micros.map(|micros| format!("{:.1} ms", micros as f64 / 1000.0));
    let summary = Some(&event.summary).filter(|summary| event.protocol == Protocol::Diameter && !summary.is_empty());
    let remarks: Vec<&str> =
        [event.result.as_ref(), took.as_ref(), summary].into_iter().flatten().map(|s| &**s).collect();
    let width = LANE_WIDTH + 9;
    printable(&format!("{time} {left:>width$} {front_end} {right:27}  {}", remarks.join(", ")))
}
