//! `completions` and `man-pages`: both are generated from the definition of the command line.

use std::io::Write;
use std::path::Path;

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;

pub const NOTES: &str = "\
To try it, run `hss-fe standalone --sample`, which prints what to do next.

HSS_FE_CONFIG names the configuration, and HSS_FE_TABLE_KEY overrides one of its keys, as in HSS_FE_LOG_LEVEL=debug. \
SIGHUP reloads it. SIGTERM finishes the requests in flight, then exits.

The Debian package has its configuration in /etc/hss-fe/hss-fe.toml, and the manual in /usr/share/doc/hss-fe.";

pub fn print_completions(mut command: Command, shell: Shell) -> anyhow::Result<()> {
    // Into memory first, since the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "hss-fe", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

pub fn write_man_pages(command: Command, folder: &Path) -> anyhow::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let written = std::fs::create_dir_all(folder).and_then(|()| write_pages(&command, folder));
    written.with_context(|| format!("cannot write to {}", folder.display()))
}

fn write_pages(command: &Command, folder: &Path) -> std::io::Result<()> {
    let page = clap_mangen::Man::new(command.clone()).source(concat!("hss-fe ", env!("CARGO_PKG_VERSION")));
    page.manual("hss-fe manual").generate_to(folder)?;
    command.get_subcommands().filter(|each| !each.is_hide_set()).try_for_each(|each| write_pages(each, folder))
}
