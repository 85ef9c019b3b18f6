//! Enumerations whose values are written as fixed words.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{found:?} is not one of {}", expected.join(", "))]
pub struct UnknownWord {
    pub found: String,
    pub expected: &'static [&'static str],
}

/// For words that programs write.
pub fn exactly(text: &str, word: &str) -> bool {
    text.trim_ascii() == word
}

/// For words that people write.
pub fn in_any_case(text: &str, word: &str) -> bool {
    text.trim().eq_ignore_ascii_case(word)
}

/// Declares an enumeration that is read and written as words, by serde too. `matched` names a function above.
/// A word is a `tt`, since utoipa would not see a `literal` in `rename`.
macro_rules! words {
    ($(#[$meta:meta])* $visibility:vis $name:ident matched $matches:ident {
        $($(#[$variant_meta:meta])* $variant:ident $(= $number:literal)? => $word:tt),* $(,)?
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        #[serde(try_from = "String")]
        $visibility enum $name { $($(#[$variant_meta])* #[serde(rename = $word)] $variant $(= $number)?),* }

        impl $name {
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word),* }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::support::words::UnknownWord;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $(if $crate::support::words::$matches(text, $word) { return Ok(Self::$variant); })*
                Err($crate::support::words::UnknownWord { found: text.to_owned(), expected: &[$($word),*] })
            }
        }

        impl TryFrom<String> for $name {
            type Error = $crate::support::words::UnknownWord;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }
    };
}
pub(crate) use words;
