//! Why a configuration is refused.

use crate::diameter;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("cannot read the configuration: {0}")]
    Unreadable(String),
    #[error("{origin}: {problem}")]
    Syntax { origin: String, problem: String },
    #[error("{key}: {problem}")]
    Key { key: String, problem: String },
    #[error(transparent)]
    Diameter(#[from] diameter::SettingsError),
}

pub(super) fn invalid(key: &str, problem: impl ToString) -> ConfigError {
    ConfigError::Key { key: key.to_owned(), problem: problem.to_string() }
}
