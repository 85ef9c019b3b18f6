//! The ids and identities that a file has given so far, so that it cannot give one twice.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};

use super::edit::Edit;
use super::formats::Record;
use crate::repository::UniqueValue;

#[derive(Debug, thiserror::Error)]
pub enum Repeated {
    #[error("id: {id:?} is also on line {first}, with other content")]
    Id { id: String, first: u64 },
    #[error(
        "id: {id:?} is also on line {first}; the rows of one subscriber must follow each other, so sort them by id"
    )]
    Row { id: String, first: u64 },
    #[error("the {value} of {wanted_by:?} already belongs to {owner:?}, on line {first}")]
    Value { value: UniqueValue, wanted_by: String, owner: String, first: u64 },
}

/// Values are kept as 96-bit hashes: about 200 bytes a subscriber.
#[derive(Default)]
pub struct DuplicateIndex {
    hashers: [RandomState; 2],
    /// To the subscriber's place in `owners`.
    values: HashMap<[u32; 3], u32>,
    owners: Vec<Owner>,
}

struct Owner {
    id: Box<str>,
    line: u64,
    content: u64,
}

impl DuplicateIndex {
    fn key(&self, value: impl Hash + Copy) -> [u32; 3] {
        let [high, low] = self.hashers.each_ref().map(|hasher| hasher.hash_one(value));
        [(high >> 32) as u32, high as u32, low as u32]
    }

    fn owner(&self, key: &[u32; 3]) -> Option<&Owner> {
        self.values.get(key).map(|place| &self.owners[*place as usize])
    }

    /// False for a mere copy of an earlier record.
    pub fn admit(&mut self, Record { line, edit, .. }: &Record) -> Result<bool, Repeated> {
        let (id, content) = (&edit.id().to_owned(), self.hashers[0].hash_one(serde_json::to_vec(edit).ok()));
        let mut keys = vec![self.key(("id", id))];
        match self.owner(&keys[0]) {
            Some(earlier) if earlier.content == content => return Ok(false),
            Some(earlier) if matches!(edit, Edit::Rows { .. }) => {
                return Err(Repeated::Row { id: id.clone(), first: earlier.line });
            }
            Some(earlier) => return Err(Repeated::Id { id: id.clone(), first: earlier.line }),
            None => {}
        }
        for value in UniqueValue::all_of(&edit.named()) {
            let key = self.key(&value);
            if let Some(Owner { id: owner, line: first, .. }) = self.owner(&key) {
                let (wanted_by, owner) = (id.clone(), owner.to_string());
                return Err(Repeated::Value { value, wanted_by, owner, first: *first });
            }
            keys.push(key);
        }
        self.values.extend(keys.into_iter().map(|key| (key, self.owners.len() as u32)));
        self.owners.push(Owner { id: id.as_str().into(), line: *line, content });
        Ok(true)
    }
}
