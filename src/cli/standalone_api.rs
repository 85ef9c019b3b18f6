//! The API within `standalone`, with its generated token.

use std::io::{IsTerminal, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Context;
use tracing::warn;

use crate::api::Service;
use crate::config::{ApiToken, Config, Role};
use crate::support::secret::Secret;

/// The API, and the lines of the greeting that say how to reach it. `admin` is the front end's listener.
pub async fn start(config: &Config, admin: SocketAddr) -> anyhow::Result<Option<(Service, String)>> {
    if !config.has_standalone_api() {
        return Ok(None);
    }
    let file = token_file(config);
    let has_tokens = config.api.as_ref().is_some_and(|api| !api.tokens.is_empty());
    let secret = (!has_tokens).then(|| read_or_generate(&file)).transpose();
    let secret = secret.with_context(|| format!("standalone.data-dir: {}", file.display()))?;
    let token = secret.clone().map(|secret| ApiToken { name: "standalone".to_owned(), role: Role::Write, secret });
    let service = match Service::start(config, token, Some(admin)).await {
        Err(error) if config.api.is_none() => {
            warn!(error = format!("{error:#}"), "running without the API; HSS_FE_API_LISTEN gives it another port");
            return Ok(None);
        }
        service => service?,
    };
    let url = &service.url;
    // The output of a configured service goes to a log, where no token belongs.
    let may_show_token = config.path.is_none() || std::io::stdout().is_terminal();
    let greeting = match secret {
        Some(secret) if may_show_token => format!("  Console {url}#token={}\n", secret.expose()),
        Some(_) => format!("  Console {url} with the token in {}\n", file.display()),
        None => format!("  Console {url}\n"),
    };
    let greeting = format!("{greeting}  API     {url}api/v1/openapi.json\n");
    Ok(Some((service, greeting)))
}

fn token_file(config: &Config) -> PathBuf {
    config.standalone.password_file("api").with_extension("token")
}

/// It is kept, so that a link and a script still work after a restart.
fn read_or_generate(file: &Path) -> anyhow::Result<Secret> {
    if file.try_exists()? {
        let text = crate::support::text::read_to_string(file)?;
        anyhow::ensure!(!text.trim().is_empty(), "it is empty; delete it to get a new token");
        return Ok(Secret::new(text.trim()));
    }
    let secret = Secret::generate().map_err(anyhow::Error::msg)?;
    // Readable by its owner alone.
    let mut unfinished = tempfile::NamedTempFile::new_in(file.parent().unwrap_or(Path::new(".")))?;
    unfinished.write_all(secret.expose().as_bytes())?;
    unfinished.as_file().sync_all()?;
    unfinished.persist(file)?;
    Ok(secret)
}
