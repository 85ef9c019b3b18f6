//! Sh-Data that is written reads back the same.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::sh::Reference;
use crate::sh::client::repository_document;
use crate::sh::data::changes::{Change, Instance, Rules, parse_changes};

const PIECES: &[&str] = &[
    "<a/>",
    "<p:b xmlns:p='u' c=\"&lt;\" ></p:b >",
    "<![CDATA[</ServiceData>]]>",
    "<!-- - -->",
    "<?d e?>",
    "&#233;é",
    " \r\n",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn repository_data_round_trips(service in "[ aé<>&\"'\t\r\n]{1,8}", sequence: u16, pieces in option::of(vec(select(PIECES), 0..6))) {
        let data = pieces.map(|pieces| pieces.concat());
        let document = repository_document(&service, sequence, data.as_deref());
        let rules = Rules { several_instances: false, sequence_optional: false };
        let read = parse_changes(document.as_bytes(), &[Reference::REPOSITORY_DATA], rules);
        prop_assert_eq!(read, Ok(vec![Change::Repository(Instance { service, sequence: Some(sequence), data })]));
    }
}
