//! Change sequence numbers. Each begins with the time of its write, so a later one sorts later.

use super::{CONTEXT_CSN, Entry};

const TIME: &str = "%Y%m%d%H%M%S%.6f";

/// In milliseconds since 1970.
pub fn csn_time(csn: &str) -> Option<i64> {
    let time = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S%.f", csn.split_once('Z')?.0).ok()?;
    Some(jiff::tz::Offset::UTC.to_timestamp(time).ok()?.as_millisecond())
}

/// The lowest one of this time.
pub fn csn_at(millis: i64) -> String {
    format!("{}Z#000000#000#000000", jiff::Timestamp::from_millisecond(millis).unwrap_or_default().strftime(TIME))
}

/// For each server id that has written, the CSN up to which a database holds all of its changes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ContextCsn(Vec<String>);

impl ContextCsn {
    /// From the top entry of a database.
    pub fn of(top: &Entry) -> Self {
        Self(top.values(CONTEXT_CSN).to_vec())
    }

    pub fn values(&self) -> &[String] {
        &self.0
    }

    pub fn latest(&self) -> Option<&str> {
        self.0.iter().map(String::as_str).max()
    }

    pub fn latest_millis(&self) -> Option<i64> {
        csn_time(self.latest()?)
    }

    /// A server id that is missing may be that of a load by slapadd, which came before any change.
    pub fn covers(&self, csn: &str) -> bool {
        let of_same_server = self.0.iter().find(|own| own.split('#').nth(2) == csn.split('#').nth(2));
        of_same_server.or(self.0.iter().min()).is_some_and(|own| own.as_str() >= csn)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_covered_by_the_context_of_its_own_server() {
        let context = ContextCsn(vec!["5Z#0#001#0".into(), "9Z#0#002#0".into()]);
        let csns = ["5Z#0#001#0", "6Z#0#001#0", "6Z#0#002#0", "1Z#0#000#0", "6Z#0#003#0"];
        assert_eq!(csns.map(|csn| context.covers(csn)), [true, false, true, true, false]);
        assert!(!ContextCsn::default().covers(csns[0]));
    }

    #[test]
    fn a_time_survives_the_way_there_and_back() {
        assert_eq!(csn_at(10_250), "19700101000010.250000Z#000000#000#000000");
        assert_eq!([csn_time(&csn_at(10_250)), csn_time("later")], [Some(10_250), None]);
    }
}
