//! Digests and nonces, in the forms that are stored.

use sha2::{Digest, Sha256};

/// 128 bits of SHA-256 over the parts, each prefixed by its length, in hexadecimal. It is stored, so it must never change.
pub fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> String {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    let hash: [u8; 32] = hash.finalize().into();
    format!("{:032x}", u128::from_be_bytes(std::array::from_fn(|index| hash[index])))
}

/// Unique, not secret.
pub fn nonce() -> String {
    format!("{:016x}", fastrand::u64(..))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_is_stable_and_keeps_its_parts_apart() {
        assert_eq!(digest([]), "e3b0c44298fc1c149afbf4c8996fb924");
        assert_ne!(digest([&b"ab"[..], b"c"]), digest([&b"a"[..], b"bc"]));
    }
}
