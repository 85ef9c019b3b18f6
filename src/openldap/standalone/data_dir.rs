//! The folder that holds all of a standalone HSS.
//!
//! `format` has its version, `credentials/` the generated passwords and `database/` the directory. The rest is
//! written anew at each start.

use std::fs::{self, DirBuilder, File};
use std::io::{BufWriter, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::contents::Contents;
use super::reindex::changed_indexes;
use super::{Installation, slapd_conf};
use crate::config::{Account, Config};
use crate::openldap::schema_files;
use crate::support::file;
use crate::support::secret::Secret;

const FORMAT_VERSION: u32 = 1;

pub struct DataDir {
    pub path: PathBuf,
    pub installation: Installation,
    _lock: File,
}

impl DataDir {
    /// Creates what is missing, and holds the folder against a second `standalone`.
    pub fn open(config: &Config) -> anyhow::Result<Self> {
        let folder = Self::lock(config)?;
        folder.prepare(config).with_context(|| key_and_path(config))?;
        Ok(folder)
    }

    /// Holds the folder, which may have no database yet.
    pub(super) fn lock(config: &Config) -> anyhow::Result<Self> {
        let installation = Installation::find(config.standalone.slapd.as_deref())?;
        Contents::new(config, &installation)?;
        let locked = || {
            private_folder(&config.standalone.data_dir)?;
            let path = config.standalone.data_dir.canonicalize()?;
            let lock = lock(&path)?.context(
                "another `hss-fe standalone` is using it; stop that first, or to add a front end, run `hss-fe serve`",
            )?;
            let folder = Self { _lock: lock, path, installation };
            folder.check_format().map(|()| folder)
        };
        locked().with_context(|| key_and_path(config))
    }

    pub fn slapd_conf(&self) -> PathBuf {
        self.path.join("slapd.conf")
    }

    pub fn pid_file(&self) -> PathBuf {
        self.path.join("slapd.pid")
    }

    pub(super) fn prepare(&self, config: &Config) -> anyhow::Result<()> {
        replace(&self.path.join("hss.schema"), schema_files::SCHEMA)?;
        let copy = config.standalone.mapping_file();
        match config.ud.mapping() {
            Some(mapping) => replace(&copy, &mapping.text)?,
            None if copy.exists() => fs::remove_file(copy)?,
            None => {}
        }
        let database = self.path.join("database");
        if !database.exists() {
            self.create_database(config, &database)?;
        }
        for file in Account::ALL.map(|account| config.standalone.password_file(account.name())) {
            ensure!(file.exists(), "{} is missing; restore it with the database that it belongs to", file.display());
        }
        let api_token = config.needs_generated_api_token().then(|| config.standalone.api_token_file());
        for token in api_token.into_iter().chain([config.standalone.trace_token_file()]).filter(|file| !file.exists()) {
            replace(&token, Secret::generate().map_err(anyhow::Error::msg)?.expose())?;
        }
        let conf = slapd_conf::render(config, &self.installation, &self.path, &database)?;
        self.reindex(&conf)?;
        replace(&self.slapd_conf(), &conf)
    }

    /// The former slapd.conf stays until this has succeeded, so a start that is killed does it again.
    fn reindex(&self, conf: &str) -> anyhow::Result<()> {
        let changed = changed_indexes(&fs::read_to_string(self.slapd_conf()).unwrap_or_default(), conf);
        if changed.is_empty() {
            return Ok(());
        }
        tracing::info!(attributes = ?changed, "building indexes, which may take minutes in a large directory");
        let file = self.path.join("reindex.conf");
        replace(&file, conf)?;
        self.installation
            .run(self.installation.tool("index").args(["-q", "-t", "-f"]).arg(&file).args(changed), &self.path)?;
        Ok(fs::remove_file(file)?)
    }

    fn check_format(&self) -> anyhow::Result<()> {
        let path = self.path.join("format");
        match file::read(&path, file::MAX_SETTINGS_BYTES)
            .map(|text| String::from_utf8_lossy(&text).trim().parse::<u32>())
        {
            Err(error) if error.kind() == ErrorKind::NotFound => replace(&path, &format!("{FORMAT_VERSION}\n")),
            Ok(Ok(version)) if version <= FORMAT_VERSION => Ok(()),
            Ok(Ok(version)) => {
                bail!("it has format version {version} and this release knows {FORMAT_VERSION}: upgrade hss-fe")
            }
            Ok(Err(_)) => bail!("its file `format` holds no version number"),
            Err(error) => Err(error.into()),
        }
    }

    /// It is built aside and then renamed, so that a start that is killed leaves either all or nothing.
    fn create_database(&self, config: &Config, database: &Path) -> anyhow::Result<()> {
        let (unfinished, ldif) = (self.path.join("database.unfinished"), self.path.join("tree.ldif"));
        if unfinished.exists() {
            fs::remove_dir_all(&unfinished)?;
        }
        private_folder(&unfinished)?;
        private_folder(&self.path.join("credentials"))?;
        let contents = Contents::new(config, &self.installation)?;
        let mut tree = contents.files["tree.ldif"].clone();
        for name in Account::ALL.map(Account::name) {
            // Without a final newline, as `ldapmodify -y` wants it.
            let file = config.standalone.password_file(name);
            replace(&file, Secret::generate().map_err(anyhow::Error::msg)?.expose())?;
            tree = self.installation.with_password(&tree, name, &file, &self.path)?;
        }
        contents.write_ldif(config, &tree, &mut BufWriter::new(File::create(&ldif)?))?;
        replace(&self.slapd_conf(), &slapd_conf::render(config, &self.installation, &self.path, &unfinished)?)?;
        self.installation.run(
            self.installation.tool("add").arg("-w").arg("-f").arg(self.slapd_conf()).arg("-l").arg(&ldif),
            &self.path,
        )?;
        fs::remove_file(ldif)?;
        fs::rename(unfinished, database)?;
        Ok(File::open(&self.path)?.sync_all()?)
    }
}

fn key_and_path(config: &Config) -> String {
    format!("standalone.data-dir: {}", config.standalone.data_dir.display())
}

pub fn private_folder(path: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// `None` if another process holds it. Waits briefly, since a process that was just killed may still hold the lock.
pub fn lock(folder: &Path) -> anyhow::Result<Option<File>> {
    let file = File::create(folder.join("lock"))?;
    for _ in 0..20 {
        if file.try_lock().is_ok() {
            return Ok(Some(file));
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Ok(None)
}

/// Atomic, durable, and readable by the owner alone.
pub fn replace(path: &Path, text: &str) -> anyhow::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(File::open(folder)?.sync_all()?)
}
