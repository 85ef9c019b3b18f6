//! A backup of `standalone`: a tar archive of the directory as LDIF, the accounts' passwords and the configuration,
//! with its mapping and schemas.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, bail, ensure};
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use tar::{Archive, Builder, Header};
use tempfile::NamedTempFile;

use super::contents::is_path;
use super::data_dir::{DataDir, private_folder, replace};
use super::installation::Installation;
use super::slapd_conf::{quoted, render};
use crate::config::{Account, Config};
use crate::openldap::schema_files;
use crate::support::{clock, file};

/// The first member. It holds the version of this format.
const MARKER: &str = "hss-fe-backup";
const VERSION: &str = "1\n";
const CONFIGURATION: &str = "hss-fe.toml";
const MAPPING: &str = "mapping.toml";
const SCHEMAS: &str = "schemas/";
/// A longer name would need an extended header.
const MAX_NAME_BYTES: usize = 100;
const DIRECTORY: &str = "directory.ldif.gz";
const RESEND: &str = "resend";
/// The folders of the data folder that a restore replaces, in this order. Without a database, the rest does not count.
const REPLACED: [&str; 2] = ["credentials", "database"];

/// This file is in a restored database until every subscribed server has been made due for its data.
pub fn resend_marker(config: &Config) -> PathBuf {
    config.standalone.data_dir.join("database").join(RESEND)
}

fn password_member(account: Account) -> String {
    format!("credentials/{}.password", account.name())
}

/// The operator's own schemas, numbered in their order.
fn schema_members(config: &Config) -> impl Iterator<Item = (String, PathBuf)> {
    let paths = config.standalone.schemas.iter().filter(|name| is_path(name)).map(PathBuf::from);
    paths.zip(1..).map(|(path, number)| {
        let name = format!("{SCHEMAS}{number}-{}", path.file_name().unwrap_or_default().display());
        (name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned(), path)
    })
}

/// Gives the size of the file. slapcat reads in one transaction, so the copy is consistent while slapd writes.
pub fn back_up(config: &Config, path: &Path) -> anyhow::Result<u64> {
    let may_replace = !path.exists() || (path.is_file() && (path.metadata()?.len() == 0 || is_backup(path)));
    ensure!(may_replace, "{} is there and is no backup; choose another name", path.display());
    let mut slapcat = Installation::find(config.standalone.slapd.as_deref())?.tool("cat");
    slapcat.args(["-n", "1", "-f"]).arg(current_slapd_conf(config)?).stdout(Stdio::piped());
    let folder = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let cannot_write = || format!("cannot write {}", path.display());
    // Readable by its owner alone, and renamed once it is whole.
    let unfinished = NamedTempFile::new_in(folder).with_context(cannot_write)?;
    let mut archive = Builder::new(BufWriter::new(unfinished.as_file()));
    let mut members = vec![(MARKER.to_owned(), VERSION.into())];
    members.extend(config.ud.mapping().map(|mapping| (MAPPING.to_owned(), mapping.text.clone().into())));
    let passwords =
        Account::ALL.map(|account| (password_member(account), config.standalone.password_file(account.name())));
    let configuration = config.path.clone().map(|path| (CONFIGURATION.to_owned(), path));
    for (name, source) in passwords.into_iter().chain(configuration).chain(schema_members(config)) {
        let content = file::read(&source, file::MAX_SETTINGS_BYTES);
        members.push((name, content.with_context(|| format!("cannot read {}", source.display()))?));
    }
    for (name, content) in members {
        archive.append_data(&mut header(content.len()), name, &content[..]).with_context(cannot_write)?;
    }
    run_tool("slapcat", slapcat, |child| {
        let mut header = header(0);
        let mut ldif = GzEncoder::new(archive.append_writer(&mut header, DIRECTORY)?, Compression::fast());
        io::copy(&mut child.stdout.take().context("slapcat has no output")?, &mut ldif).with_context(cannot_write)?;
        ldif.finish().and_then(|member| member.finish()).with_context(cannot_write)
    })?;
    let written = archive.into_inner().and_then(|out| Ok(out.into_inner()?)).and_then(File::sync_all);
    written.with_context(cannot_write)?;
    let size = unfinished.persist(path).with_context(cannot_write)?.metadata()?.len();
    File::open(folder)?.sync_all()?;
    Ok(size)
}

fn is_backup(path: &Path) -> bool {
    let mut start = [0; MARKER.len() + 1];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *format!("{MARKER}\0").as_bytes()
}

/// That of the last start, unless the folder has been moved or copied since: it would then name another database.
fn current_slapd_conf(config: &Config) -> anyhow::Result<PathBuf> {
    let folder = &config.standalone.data_dir;
    ensure!(
        folder.join("database").exists(),
        "standalone.data-dir: {} has no database that this user can read. Back up your own OpenLDAP with slapcat",
        folder.display()
    );
    let path = folder.join("slapd.conf");
    let text = file::read(&path, file::MAX_SETTINGS_BYTES).unwrap_or_default();
    let expected = folder.canonicalize()?.join("database");
    if !String::from_utf8_lossy(&text).contains(&format!("\ndirectory {}\n", quoted(&expected))) {
        DataDir::open(config)?;
    }
    Ok(path)
}

fn header(size: usize) -> Header {
    let mut header = Header::new_gnu();
    header.set_size(size as u64);
    header.set_mode(0o600);
    header.set_mtime((clock::now_millis() / 1000) as u64);
    header
}

/// Runs a tool of slapd while `stream` feeds or drains it.
fn run_tool(
    name: &str,
    mut tool: Command,
    stream: impl FnOnce(&mut Child) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut complaints = tempfile::tempfile()?;
    let mut child = tool.stderr(complaints.try_clone()?).spawn().with_context(|| format!("cannot run {name}"))?;
    let streamed = stream(&mut child);
    drop((child.stdin.take(), child.stdout.take()));
    let status = child.wait()?;
    complaints.rewind()?;
    let said = io::read_to_string(complaints.take(4096)).unwrap_or_default();
    match streamed {
        Ok(()) if status.success() => Ok(()),
        Ok(()) => bail!("{name} failed: {}", said.trim()),
        Err(error) if said.trim().is_empty() => Err(error),
        Err(error) => bail!("{error:#}; {name} said: {}", said.trim()),
    }
}

pub struct Restored {
    /// Where the data that was replaced has been put.
    pub replaced: Option<PathBuf>,
    /// Where the configuration of the backup has been put.
    pub configuration: Option<PathBuf>,
}

/// The data folder changes only once the whole backup has been loaded beside it.
pub fn restore(config: &Config, path: &Path, may_replace: bool) -> anyhow::Result<Restored> {
    File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(path.is_file() && is_backup(path), "{} is no file that `hss-fe backup` wrote", path.display());
    let folder = DataDir::lock(config)?;
    let has_data = folder.path.join("database").exists();
    ensure!(may_replace || !has_data, "{} already has a database; give --force to replace it", folder.path.display());
    let staging = folder.path.join("restore.unfinished");
    empty_folder(&staging)?;
    if let Err(error) = unpack(config, &folder, path, &staging) {
        _ = fs::remove_dir_all(&staging);
        return Err(error.context(format!("cannot restore {}, and nothing is changed", path.display())));
    }
    // What an earlier restore put aside may be the only copy of the original data.
    let names = ["before-restore".to_owned()].into_iter().chain((2..).map(|count| format!("before-restore-{count}")));
    let replaced = names.map(|name| folder.path.join(name)).find(|path| !path.exists()).filter(|_| has_data);
    if let Some(replaced) = &replaced {
        private_folder(replaced)?;
        for name in REPLACED.into_iter().rev().filter(|name| folder.path.join(name).exists()) {
            fs::rename(folder.path.join(name), replaced.join(name))?;
        }
    }
    for name in REPLACED {
        remove_folder(&folder.path.join(name))?;
        fs::rename(staging.join(name), folder.path.join(name))?;
    }
    let configuration = folder.path.join("restored-hss-fe.toml");
    let configuration = fs::rename(staging.join(CONFIGURATION), &configuration).ok().map(|()| configuration);
    fs::remove_dir_all(&staging)?;
    folder.prepare(config)?;
    Ok(Restored { replaced, configuration })
}

/// Takes only the members that it knows, so that an archive cannot write anywhere else.
fn unpack(config: &Config, folder: &DataDir, path: &Path, staging: &Path) -> anyhow::Result<()> {
    REPLACED.iter().try_for_each(|name| private_folder(&staging.join(name)))?;
    let mut missing = [&Account::ALL.map(password_member)[..], &[DIRECTORY.to_owned()]].concat();
    let mut archive = Archive::new(BufReader::new(File::open(path)?));
    // Raw, since a long name or an extended header would be read into memory whatever its size.
    for member in archive.entries()?.raw(true) {
        let member = member.context("the file is damaged")?;
        let name = String::from_utf8_lossy(&member.path_bytes()).into_owned();
        let is_wanted = missing.contains(&name);
        missing.retain(|wanted| *wanted != name);
        if name == DIRECTORY && is_wanted {
            load(config, folder, member, staging)?;
        } else if name == MARKER {
            ensure!(
                file::read_at_most(member, 1 << 20)? == VERSION.as_bytes(),
                "a later release wrote it; upgrade hss-fe"
            );
        } else if is_wanted || name == CONFIGURATION {
            let content = file::read_at_most(member, file::MAX_SETTINGS_BYTES)?;
            let mut copy = File::options().write(true).create_new(true).mode(0o600).open(staging.join(&name))?;
            copy.write_all(&content)?;
            copy.sync_all()?;
        } else if name == MAPPING {
            ensure!(
                config.ud.mapping().is_some(),
                "it holds a mapped tree, so give --config with ud.mapping and standalone.schemas. \
                 `tar -xf {} --exclude {DIRECTORY}` gives the configuration, mapping and schemas that it was made with",
                path.display()
            );
        } else if !name.starts_with(SCHEMAS) {
            bail!("it holds the unknown file {name:?}");
        }
    }
    ensure!(missing.is_empty(), "it is cut short, and lacks {}", missing.join(" and "));
    Ok(())
}

fn load(config: &Config, folder: &DataDir, compressed: impl Read, staging: &Path) -> anyhow::Result<()> {
    let (database, settings) = (staging.join("database"), staging.join("slapd.conf"));
    replace(&staging.join("hss.schema"), schema_files::SCHEMA)?;
    replace(&settings, &render(config, &folder.installation, staging, &database)?)?;
    let mut slapadd = folder.installation.tool("add");
    slapadd.args(["-q", "-w", "-n", "1", "-f"]).arg(settings).stdin(Stdio::piped()).stdout(Stdio::null());
    run_tool("slapadd", slapadd, |child| {
        let mut input = child.stdin.take().context("slapadd has no input")?;
        let size = io::copy(&mut GzDecoder::new(compressed), &mut input).context("the file is damaged or cut short")?;
        ensure!(size > 0, "its directory is empty");
        Ok(())
    })?;
    // With -q, slapadd leaves the writing out to the kernel.
    File::open(database.join("data.mdb"))?.sync_all()?;
    replace(&database.join(RESEND), "")
}

fn empty_folder(path: &Path) -> io::Result<()> {
    remove_folder(path)?;
    private_folder(path)
}

fn remove_folder(path: &Path) -> io::Result<()> {
    if path.exists() { fs::remove_dir_all(path) } else { Ok(()) }
}
