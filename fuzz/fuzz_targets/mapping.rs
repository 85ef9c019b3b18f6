//! A mapping file is read or refused, and one that is read can say what it needs.
#![no_main]

use hss_fe::internals::repository::MappingFile;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(mapping) = MappingFile::parse(text) {
        _ = (mapping.bases(), mapping.kind_needs());
    }
});
