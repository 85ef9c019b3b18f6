//! The API within `standalone`, with its generated token.

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, ensure};
use tracing::warn;

use crate::api::Service;
use crate::config::{ApiToken, Config, Role};
use crate::support::secret::Secret;
use crate::support::text::read_to_string;

/// The API, and the lines of the greeting that say how to reach it. `admin` is the front end's listener.
pub async fn start(config: &Config, admin: SocketAddr) -> anyhow::Result<Option<(Service, String)>> {
    if !config.has_standalone_api() {
        return Ok(None);
    }
    let file = config.standalone.api_token_file();
    let secret = config.needs_generated_api_token().then(|| read_token(&file)).transpose();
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

fn read_token(file: &Path) -> anyhow::Result<Secret> {
    let text = read_to_string(file)?;
    ensure!(!text.trim().is_empty(), "it is empty; delete it to get a new token");
    Ok(Secret::new(text.trim()))
}
