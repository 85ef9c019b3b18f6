//! Picks the cookie to store: one up to which every change has been notified.

use super::backlog::Backlog;

#[derive(Default)]
pub struct Checkpoint {
    /// A cookie, and the backlog's mark at its time.
    candidate: Option<(String, u64)>,
}

impl Checkpoint {
    /// `latest` is the cookie of the last event that was taken. Gives a cookie when a later one has become safe.
    pub fn advance(&mut self, backlog: &Backlog, latest: Option<String>) -> Option<String> {
        let safe = self.candidate.take_if(|(_, mark)| backlog.has_finished_before(*mark)).map(|(cookie, _)| cookie);
        if self.candidate.is_none() {
            self.candidate = latest.zip(backlog.mark());
        }
        safe
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::agent::backlog::SyncEvent;
    use crate::soap::Change;

    #[test]
    fn a_cookie_is_safe_once_all_before_it_is_notified_whatever_follows() {
        let (backlog, mut checkpoint) = (Backlog::default(), Checkpoint::default());
        let change = || backlog.add("alice", SyncEvent::new(Default::default(), Change::Modify, "1"), false);
        let notify = |meanwhile: &dyn Fn(), succeeded| {
            let work = backlog.take(1).now_or_never().unwrap().remove(0);
            meanwhile();
            backlog.finish(work, succeeded);
        };
        let mut advance = |cookie: &str| checkpoint.advance(&backlog, Some(cookie.to_owned()));
        change();
        assert_eq!([advance("a"), advance("b")], [None, None]);
        notify(&change, false);
        assert_eq!(advance("c"), None);
        notify(&change, true);
        assert_eq!([advance("d"), advance("e")], [Some("a".to_owned()), None]);
    }

    #[test]
    fn no_cookie_is_safe_while_changes_are_outside_the_backlog() {
        let (backlog, mut checkpoint) = (Backlog::default(), Checkpoint::default());
        let mut advance = |cookie: &str| checkpoint.advance(&backlog, Some(cookie.to_owned()));
        backlog.ask_for_audit();
        assert_eq!([advance("a"), advance("b")], [None, None]);
        let audit = backlog.overflowed().now_or_never().unwrap();
        assert_eq!([advance("c"), advance("d")], [None, None]);
        drop(audit);
        assert_eq!([advance("e"), advance("f")], [None, Some("e".to_owned())]);
    }
}
