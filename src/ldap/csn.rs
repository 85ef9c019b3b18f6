//! Change sequence numbers. Each begins with the time of its write, so a later one sorts later.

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_survives_the_way_there_and_back() {
        assert_eq!(csn_at(10_250), "19700101000010.250000Z#000000#000#000000");
        assert_eq!([csn_time(&csn_at(10_250)), csn_time("later")], [Some(10_250), None]);
    }
}
