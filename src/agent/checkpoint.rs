//! Picks the cookies to store: those up to which every change has been notified.

use super::backlog::Backlog;

#[derive(Default)]
pub struct Checkpoint {
    /// A cookie for each branch, and the backlog's mark at their time.
    candidate: Option<(Vec<String>, u64)>,
}

impl Checkpoint {
    /// `latest` has the cookies of the last events that were taken. Gives cookies when later ones have become safe.
    pub fn advance(&mut self, backlog: &Backlog, latest: Vec<String>) -> Option<Vec<String>> {
        let safe = self.candidate.take_if(|(_, mark)| backlog.has_finished_before(*mark)).map(|(all, _)| all);
        if self.candidate.is_none() {
            self.candidate = backlog.mark().map(|mark| (latest, mark));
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
        let mut advance = |cookie: &str| checkpoint.advance(&backlog, vec![cookie.to_owned()]).map(|all| all.concat());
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
        let mut advance = |cookie: &str| checkpoint.advance(&backlog, vec![cookie.to_owned()]).map(|all| all.concat());
        backlog.ask_for_audit();
        assert_eq!([advance("a"), advance("b")], [None, None]);
        let audit = backlog.overflowed().now_or_never().unwrap();
        assert_eq!([advance("c"), advance("d")], [None, None]);
        drop(audit);
        assert_eq!([advance("e"), advance("f")], [None, Some("e".to_owned())]);
    }
}
