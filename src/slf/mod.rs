//! Dh (TS 29.328 §6.5): sends the requests for a user who is held elsewhere to that user's HSS.

use crate::config::{Redirect, Reloadable};
use crate::diameter::ResultCode;
use crate::sh::{Refusal, results};
use crate::subscriber::UserIdentity;

/// Turns the refusal of an unknown user into a redirect, if a rule covers it. Any redirect gets its cache time.
pub fn locate(refusal: Refusal, user: &UserIdentity, settings: &Reloadable) -> Refusal {
    match refusal.result() {
        ResultCode::REDIRECT_INDICATION => refusal.cached_for(settings.redirect_cache_time),
        results::USER_UNKNOWN => rule_for(user, &settings.redirects).map_or(refusal, |rule| {
            Refusal::redirect(user, &rule.to).cached_for(rule.cache_time.unwrap_or(settings.redirect_cache_time))
        }),
        _ => refusal,
    }
}

/// The rule with the longest start of the user's number, or else with the longest end of its domain.
fn rule_for<'a>(user: &UserIdentity, rules: &'a [Redirect]) -> Option<&'a Redirect> {
    let (number, domain) = match user {
        UserIdentity::Msisdn(msisdn) => (Some(msisdn.clone()), None),
        UserIdentity::Public(uri) => (uri.global_number(), uri.domain()),
        UserIdentity::External(identifier) => (None, identifier.as_str().rsplit('@').next()),
    };
    let by_number = number.and_then(|number| {
        let starts = rules.iter().flat_map(|rule| rule.numbers.iter().map(move |start| (start.as_str(), rule)));
        longest(starts.filter(|(start, _)| number.as_str().starts_with(start)))
    });
    by_number.or_else(|| {
        let domain = domain?.trim_end_matches('.');
        let ends = rules.iter().flat_map(|rule| rule.domains.iter().map(move |end| (end.as_str(), rule)));
        longest(ends.filter(|(end, _)| is_within(domain, end)))
    })
}

fn longest<'a>(matches: impl Iterator<Item = (&'a str, &'a Redirect)>) -> Option<&'a Redirect> {
    matches.max_by_key(|(key, _)| key.len()).map(|(_, rule)| rule)
}

fn is_within(domain: &str, parent: &str) -> bool {
    let mut labels = domain.rsplit('.');
    parent.rsplit('.').all(|label| labels.next().is_some_and(|own| own.eq_ignore_ascii_case(label)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn the_longest_number_wins_and_then_the_longest_domain() {
        let rules = "redirect = [{ numbers = ['+1 555'], domains = ['Example.org'], to = ['aaa://wide'] },
            { numbers = ['15550'], domains = ['east.example.org'], to = ['aaa://narrow'] }]";
        let rules = Config::parse(rules).unwrap().redirects;
        let cases = [
            ("15550100", Some("narrow")),
            ("tel:+1-555-1", Some("wide")),
            ("sip:+15551@east.example.org", Some("wide")),
            ("sip:+15550;npdi@other.net;user=phone", Some("narrow")),
            ("sips:a@pbx.EAST.example.org:5061", Some("narrow")),
            ("sip:a@northeast.example.org", Some("wide")),
            ("extid-meter@east.example.org", Some("narrow")),
            ("sip:15550@other.net", None),
            ("tel:15550;phone-context=example.org", None),
            ("155", None),
        ];
        for (user, host) in cases {
            assert_eq!(rule_for(&user.parse().unwrap(), &rules).map(|rule| &*rule.to[0].host), host, "{user}");
        }
    }

    #[test]
    fn a_rule_that_cannot_work_is_refused_with_its_cause() {
        let cases = [
            ("{ to = ['aaa://a'] }", "give numbers or domains"),
            ("{ numbers = ['1'], to = ['hss2'] }", "is no Diameter URI"),
            ("{ numbers = ['1'], to = ['aaa://hss.ims.example.org'] }", "names this front end"),
            ("{ domains = ['*.a'], to = ['aaa://a'] }", "is no domain"),
            ("{ numbers = ['1'], to = ['aaa://a'] }, { numbers = ['+1'], to = ['aaa://b'] }", "redirected twice"),
        ];
        for (rules, cause) in cases {
            let error = Config::parse(&format!("redirect = [{rules}]")).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
