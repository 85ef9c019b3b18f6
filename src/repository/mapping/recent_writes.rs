//! The requests that were applied to a subscriber lately, by which any front end recognises a duplicate.
//!
//! They are stored newest first, each as `REQUEST@SECONDS +DETAILS`. Release 0.1 reads and writes the first word alone.

/// RFC 6733 §3: an End-to-End Identifier is unique for four minutes.
const DUPLICATE_SECONDS: i64 = 240;
/// Every write of a subscriber rewrites the list, which at this length has about 19 kB.
const MAX_TOKENS: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WriteToken {
    /// A digest of the request's identifiers and User-Data.
    pub request: String,
    /// A digest of the rest of its content. Empty where it is not known.
    pub details: String,
    pub seconds: i64,
}

/// What the stored tokens tell of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Applied {
    At {
        seconds: i64,
    },
    No,
    /// So many writes have followed that its token may have been dropped.
    Unknown,
}

fn parse(text: &str) -> Vec<WriteToken> {
    let mut tokens: Vec<WriteToken> = Vec::new();
    for word in text.split(' ') {
        if let Some((details, last)) = word.strip_prefix('+').zip(tokens.last_mut()) {
            details.clone_into(&mut last.details);
        } else if let Some((request, Ok(seconds))) = word.split_once('@').map(|(request, time)| (request, time.parse()))
        {
            tokens.push(WriteToken { request: request.to_owned(), details: String::new(), seconds });
        }
    }
    tokens
}

impl WriteToken {
    fn is_in_reach(&self, earlier: &Self) -> bool {
        self.seconds.saturating_sub(earlier.seconds) < DUPLICATE_SECONDS
    }

    pub(super) fn find_in<'a>(&self, lists: impl Iterator<Item = &'a str>) -> Applied {
        let mut applied = Applied::No;
        for tokens in lists.map(parse) {
            let recent: Vec<&Self> = tokens.iter().filter(|token| self.is_in_reach(token)).collect();
            let is_same = |token: &&&Self| {
                token.request == self.request && (token.details.is_empty() || token.details == self.details)
            };
            match recent.iter().find(is_same) {
                Some(token) => return Applied::At { seconds: token.seconds },
                None if recent.len() >= MAX_TOKENS => applied = Applied::Unknown,
                None => {}
            }
        }
        applied
    }

    /// The list to store: this token, and those of `lists` that can still have a duplicate.
    pub(super) fn add_to<'a>(&self, lists: impl Iterator<Item = &'a str>) -> String {
        let earlier = newest_first(lists).into_iter().filter(|token| self.is_in_reach(token));
        text_of([self.clone()].into_iter().chain(earlier))
    }
}

/// One list for all of `lists`, unless they have no token.
pub(super) fn merged<'a>(lists: impl Iterator<Item = &'a str>) -> Option<String> {
    Some(text_of(newest_first(lists).into_iter())).filter(|list| !list.is_empty())
}

fn newest_first<'a>(lists: impl Iterator<Item = &'a str>) -> Vec<WriteToken> {
    let mut tokens: Vec<WriteToken> = lists.flat_map(parse).collect();
    tokens.sort_by_key(|token| std::cmp::Reverse(token.seconds));
    tokens
}

fn text_of(tokens: impl Iterator<Item = WriteToken>) -> String {
    let text = |token: WriteToken| match token.details.as_str() {
        "" => format!("{}@{}", token.request, token.seconds),
        details => format!("{}@{} +{details}", token.request, token.seconds),
    };
    tokens.take(MAX_TOKENS).map(text).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn token(request: impl ToString, details: &str, seconds: i64) -> WriteToken {
        WriteToken { request: request.to_string(), details: details.to_owned(), seconds }
    }

    fn find(token: WriteToken, list: &str) -> Applied {
        token.find_in([list].into_iter())
    }

    #[test]
    fn a_request_is_known_by_all_its_content_for_four_minutes() {
        let list = token("b", "y", 20).add_to(["a@10 junk"].into_iter());
        assert_eq!(list, "b@20 +y a@10");
        assert_eq!(find(token("b", "y", 259), &list), Applied::At { seconds: 20 });
        assert_eq!(find(token("a", "any", 30), &list), Applied::At { seconds: 10 });
        assert_eq!([find(token("b", "y", 260), &list), find(token("b", "z", 30), &list)], [Applied::No; 2]);
        assert_eq!(token("c", "z", 255).add_to([&*list].into_iter()), "c@255 +z b@20 +y");
    }

    #[test]
    fn a_full_list_does_not_deny_a_request() {
        let list =
            (0..=MAX_TOKENS).fold(String::new(), |list, number| token(number, "x", 0).add_to([&*list].into_iter()));
        assert_eq!(
            [0, 1].map(|number| find(token(number, "x", 0), &list)),
            [Applied::Unknown, Applied::At { seconds: 0 }]
        );
        assert_eq!(find(token(0, "x", 240), &list), Applied::No);
    }
}
