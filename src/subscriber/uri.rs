//! Which texts may stand where Sh-Data has a URI.

use std::sync::LazyLock;

use regex::Regex;

/// Whether `text` is an `xs:anyURI`: a URI reference of RFC 3986, in which a validator itself escapes spaces and
/// characters beyond ASCII.
///
/// Two forms are accepted that RFC 3986 lacks, since table D.1 of TS 29.328 prescribes their RFCs: an IPv6 host in a
/// SIP URI, and parameters after the port of a Diameter URI.
pub fn is_uri(text: &str) -> bool {
    static URI: LazyLock<Regex> = LazyLock::new(|| {
        let text_without = |delimiters: &str| format!(r"(?:[^%#\[\]{delimiters}]|%[0-9A-Fa-f]{{2}})*");
        let (user, host, path) = (text_without("/?@"), text_without("/?@:"), text_without("?"));
        let ipv6 = r"\[[0-9A-Fa-f:.]+\]";
        let scheme = "[A-Za-z][A-Za-z0-9+.-]*:";
        let authority = format!("//(?:{user}@)?(?:{ipv6}|{host})(?::[0-9]{{1,9}})?");
        let first_segment = |delimiters| format!(r"(?:[^%#\[\]/?{delimiters}]|%[0-9A-Fa-f]{{2}})+(?:/{path})?");
        let forms = [
            format!("(?:{scheme})?{authority}(?:/{path})?"),
            format!("(?:{scheme})?/?"),
            format!("(?:{scheme}/?|/){}", first_segment("")),
            first_segment(":"),
            format!("(?i-u:aaas?):{authority};{path}"),
        ];
        let generic = format!(r"(?:{})(?:\?{tail})?(?:#{tail})?", forms.join("|"), tail = text_without(""));
        let sip_with_ipv6 = format!("(?i-u:sips?):(?:{user}@)?{ipv6}(?::[0-9]+)?(?:[;?]{user})?");
        Regex::new(&format!("^(?:{generic}|{sip_with_ipv6})$")).expect("the pattern is constant")
    });
    URI.is_match(text.trim_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sip_and_diameter_uris_are_accepted_in_every_form() {
        let uris = "sip:scscf.example.org:6060;lr sips:é@[2001:db8::1]:5061;transport=tcp sip:a%20b@h?x=y tel:*21# \
                    aaa://ocs.example.org:3868;transport=tcp aaas://[2001:db8::1] scscf.example.org 192.0.2.1";
        uris.split(' ').for_each(|uri| assert!(is_uri(uri), "{uri}"));
    }

    #[test]
    fn what_a_validator_rejects_is_no_uri() {
        for text in [
            "not a uri %zz",
            "100%",
            "192.0.2.1:5060",
            ":",
            "sip:a[0]@h",
            "sip:[::1]@h",
            "tel:#1#",
            "aaa://h:port",
            "//a@b@c",
        ] {
            assert!(!is_uri(text), "{text}");
        }
    }
}
