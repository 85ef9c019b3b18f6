//! The command line. Results go to standard output; logs, progress and errors to standard error.

mod backup;
mod bench;
mod check;
mod cluster;
mod daemon;
mod interrupt;
mod manual;
mod mme;
mod replay;
mod schema;
mod sh;
mod standalone_api;
mod status;
mod subscriber;
mod tls;
mod trace;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::{Builder, Runtime};

use crate::config::Config;

/// More than the searches of one pool can keep busy.
const MAX_THREADS: usize = 8;

/// A 3GPP User Data Convergence front end: Diameter Sh in, OpenLDAP behind.
#[derive(Parser)]
#[command(name = "hss-fe", after_long_help = manual::NOTES, version)]
struct Arguments {
    /// The TOML configuration; without one, everything is on loopback
    #[arg(long, short, global = true, value_name = "FILE", env = "HSS_FE_CONFIG")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the front end, against your repository
    Serve,
    /// Give OpenLDAP the SOAP half of Ud: take Subscribe, send Notify
    UdrAgent,
    /// Run one slapd of a cluster, as its writer or a standby
    UdrNode(cluster::UdrNode),
    /// Make another directory server the writer, without losing a write
    Switchover(cluster::Switchover),
    /// Run the provisioning API and the web console
    Api,
    /// Run a private slapd, the agent and a front end, as one durable HSS
    Standalone {
        /// Add the sample subscribers that are missing
        #[arg(long)]
        sample: bool,
    },
    /// Measure an HSS, and the bare directory beside it
    Bench(Box<bench::Bench>),
    /// Check the configuration, then the repository, and say how to mend what is wrong
    Check(check::Check),
    /// Write the LDAP schema and the database's settings, for cn=config and for slapd.conf
    Schema(schema::Schema),
    /// Provision subscribers
    #[command(subcommand)]
    Subscriber(subscriber::Command),
    /// Keep filter criteria that many identities share
    #[command(subcommand)]
    Profile(subscriber::profile::Command),
    /// Save all data of standalone in one file, while it runs or not
    Backup { file: PathBuf },
    /// Load a backup into the data folder of standalone, which must be stopped
    Restore {
        file: PathBuf,
        /// Replace the data that the folder has
        #[arg(long)]
        force: bool,
    },
    /// Send every subscribed application server its current data, as is needed after a restore with slapadd
    Resend {
        /// Only this application server
        #[arg(long, value_name = "HOST")]
        server: Option<String>,
    },
    /// Act as an application server, towards this HSS or any other
    #[command(subcommand)]
    Sh(Box<sh::Command>),
    /// Act as an MME or SGSN that answers from a file
    Mme(Box<mme::Command>),
    /// Post SOAP notifications to a front end, and check the PNRs that come of them
    Replay(Box<replay::Command>),
    /// Show a running front end's peers, repository links and backlog
    Status(status::Command),
    /// Show each message and LDAP operation for one subscriber, at all front ends
    Trace(trace::Command),
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    ManPages { folder: PathBuf },
}

/// Runs the `hss-fe` command with this process's arguments.
pub fn run() -> ExitCode {
    match execute(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        // As after `hss-fe subscriber export | head`.
        Err(error)
            if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) =>
        {
            ExitCode::FAILURE
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn execute(arguments: Arguments) -> anyhow::Result<()> {
    let config = Config::load(arguments.config.as_deref())?;
    crate::monitoring::logging::start(&config.log);
    let runtime = runtime_for(&arguments.command)?;
    let with_note = |error| config.with_note_on_defaults(error);
    let outcome = runtime.block_on(async {
        match arguments.command {
            Command::Bench(bench) => bench.run(&config).await,
            Command::Completions { shell } => manual::print_completions(Arguments::command(), shell),
            Command::ManPages { folder } => manual::write_man_pages(Arguments::command(), &folder),
            Command::Serve => daemon::serve(&config).await.map_err(with_note),
            Command::UdrAgent => daemon::agent(&config).await.map_err(with_note),
            Command::UdrNode(command) => command.run(&config).await.map_err(with_note),
            Command::Switchover(command) => command.run(&config).await.map_err(with_note),
            Command::Api => daemon::api(&config).await.map_err(with_note),
            Command::Standalone { sample } => daemon::standalone(&config, sample).await,
            Command::Check(command) => command.run(&config).await.map_err(with_note),
            Command::Schema(command) => command.run(&config),
            Command::Subscriber(command) => command.run(&config).await,
            Command::Profile(command) => command.run(&config).await,
            Command::Backup { file } => backup::back_up(&config, &file).map_err(with_note),
            Command::Restore { file, force } => backup::restore(&config, &file, force),
            Command::Resend { server } => backup::resend(&config, server.as_deref()).await.map_err(with_note),
            Command::Sh(command) => command.run(&config).await,
            Command::Mme(command) => command.run(&config).await,
            Command::Replay(command) => command.run(&config).await,
            Command::Trace(command) => command.run(&config).await,
            Command::Status(command) => command.run(&config).await.map_err(with_note),
        }
    });
    runtime.shutdown_background();
    outcome
}

/// Under load, half of the cores are left to slapd and the kernel: with more threads, wake-ups cost more than the
/// threads gain. The other commands block on files and pipes, and so need a second thread.
fn runtime_for(command: &Command) -> std::io::Result<Runtime> {
    let serves_load =
        matches!(command, Command::Serve | Command::UdrAgent | Command::Standalone { .. } | Command::Bench(_));
    let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get() / 2).clamp(1, MAX_THREADS);
    match threads {
        1 if serves_load => Builder::new_current_thread().enable_all().build(),
        _ => Builder::new_multi_thread().worker_threads(threads).enable_all().build(),
    }
}
