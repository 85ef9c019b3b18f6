//! Text with `{names}` in it. `{{` and `}}` stand for the braces themselves.

#[derive(Clone, Debug)]
pub struct Template {
    /// One more than `names`.
    texts: Vec<String>,
    pub names: Vec<String>,
}

impl Template {
    pub fn parse(source: &str) -> Result<Self, String> {
        let (mut texts, mut names, mut text, mut rest) = (Vec::new(), Vec::new(), String::new(), source);
        while let Some(at) = rest.find(['{', '}']) {
            text.push_str(&rest[..at]);
            rest = &rest[at..];
            if rest.starts_with("{{") || rest.starts_with("}}") {
                text.push_str(&rest[..1]);
                rest = &rest[2..];
                continue;
            }
            let closed = rest.strip_prefix('{').and_then(|rest| rest.split_once('}'));
            let (name, after) =
                closed.ok_or_else(|| format!("{source:?} has a lone brace; double one that is meant as text"))?;
            names.push(name.to_owned());
            texts.push(std::mem::take(&mut text));
            rest = after;
        }
        texts.push(text + rest);
        Ok(Self { texts, names })
    }

    /// For a template that may have only these names.
    pub fn parse_with(source: &str, allowed: &[&str]) -> Result<Self, String> {
        let template = Self::parse(source)?;
        match template.names.iter().find(|name| !allowed.contains(&name.as_str())) {
            Some(name) => Err(format!("{{{name}}} has no meaning here; use {{{}}}", allowed.join("}, {"))),
            None => Ok(template),
        }
    }

    /// `None` if a name has no value. The caller escapes what it gives.
    pub fn fill<T: AsRef<str>>(&self, mut value_of: impl FnMut(&str) -> Option<T>) -> Option<String> {
        let mut filled = self.texts[0].clone();
        for (name, text) in self.names.iter().zip(&self.texts[1..]) {
            filled.push_str(value_of(name)?.as_ref());
            filled.push_str(text);
        }
        Some(filled)
    }

    /// The value that fills a template with one name to `filled`.
    pub fn value_in<'a>(&self, filled: &'a str) -> Option<&'a str> {
        let [before, after] = &self.texts[..] else { return None };
        filled.strip_prefix(before.as_str())?.strip_suffix(after.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_goes_in_as_it_is_and_comes_out_again() {
        let template = Template::parse("{{sip:{user}@x}}").unwrap();
        assert_eq!(template.fill(|_| Some("{a}")).unwrap(), "{sip:{a}@x}");
        assert_eq!([template.value_in("{sip:a@x}"), template.value_in("tel:a")], [Some("a"), None]);
        assert!(Template::parse("a{b").is_err() && Template::parse("a}").is_err());
        assert!(Template::parse_with("{other}", &["value"]).unwrap_err().contains("use {value}"));
    }
}
