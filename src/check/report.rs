//! What a check has found.

use std::fmt::{self, Display};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Level {
    Ok,
    /// Something was not checked.
    Note,
    /// It works, at a risk or a cost.
    Warning,
    Error,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Finding {
    pub level: Level,
    text: String,
}

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<8} {}", self.level, self.text)
    }
}

/// The findings on one subject.
pub(super) struct Report {
    subject: String,
    pub findings: Vec<Finding>,
}

impl Report {
    pub fn on(subject: impl Display) -> Self {
        Self { subject: subject.to_string(), findings: Vec::new() }
    }

    /// The text may quote a server, so it is kept to one line.
    pub fn add(&mut self, level: Level, text: impl Display) {
        let finding = Finding { level, text: format!("{}: {text}", self.subject).replace(char::is_control, " ") };
        if !self.findings.contains(&finding) {
            self.findings.push(finding);
        }
    }

    pub fn ok(&mut self, text: impl Display) {
        self.add(Level::Ok, text);
    }

    pub fn note(&mut self, text: impl Display) {
        self.add(Level::Note, text);
    }

    pub fn warn(&mut self, problem: impl Display, fix: impl Display) {
        self.add(Level::Warning, format!("{problem}. Fix: {fix}"));
    }

    pub fn error(&mut self, problem: impl Display, fix: impl Display) {
        self.add(Level::Error, format!("{problem}. Fix: {fix}"));
    }

    /// Reports an error whose own text already gives the fix.
    pub fn require<T>(&mut self, outcome: Result<T, impl Display>) -> Option<T> {
        outcome.map_err(|error| self.add(Level::Error, error)).ok()
    }

    pub fn has_errors(&self) -> bool {
        self.findings.iter().any(|finding| finding.level == Level::Error)
    }
}

/// A list that fits a line.
pub(super) fn some_of(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 6;
    let shown = names.iter().take(SHOWN).map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    if names.len() > SHOWN { format!("{shown} and {} more", names.len() - SHOWN) } else { shown }
}
