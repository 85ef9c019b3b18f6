//! A subscriber file of any format is read to its end, record by record.
#![no_main]

use std::io::Cursor;

use hss_fe::internals::provisioning::formats::{self, Format, ReadOptions};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let of_other_hss = |format| ReadOptions { format: Some(format), domain: Some("ims".into()), ..Default::default() };
    let national = ReadOptions { country: "GB".parse().ok(), ..Default::default() };
    for options in [ReadOptions::default(), national, of_other_hss(Format::Pyhss), of_other_hss(Format::Open5gs)] {
        if let Ok(records) = formats::read(Cursor::new(input.to_vec()), &options) {
            assert!(records.take(input.len() + 2).count() <= input.len() + 1);
        }
    }
});
