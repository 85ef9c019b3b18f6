//! Reads slapd.conf(5).

#[derive(Debug, PartialEq, Eq)]
pub struct Directive {
    /// In lower case.
    pub name: String,
    /// On one line.
    pub value: String,
}

/// A line that starts with white space continues the one before it.
pub fn parse(text: &str) -> Vec<Directive> {
    let mut directives: Vec<Directive> = Vec::new();
    for line in text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('#')) {
        match directives.last_mut().filter(|_| line.starts_with(char::is_whitespace)) {
            Some(last) => last.value = format!("{} {}", last.value, line.trim()).trim().to_owned(),
            None => {
                let (name, value) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
                directives.push(Directive { name: name.to_ascii_lowercase(), value: value.trim().to_owned() });
            }
        }
    }
    directives
}

/// Replaces each `include` of one of `files` by the directives of that file.
pub fn with_includes(text: &str, files: &[(&str, String)]) -> Vec<Directive> {
    let expand = |directive: Directive| {
        let included = files.iter().find(|(name, _)| directive.name == "include" && *name == directive.value);
        included.map_or_else(|| vec![directive], |(_, text)| parse(text))
    };
    parse(text).into_iter().flat_map(expand).collect()
}
