//! JSON Merge Patch (RFC 7396) and JSON Patch (RFC 6902).

use axum::http::StatusCode;
use json_patch::{PatchErrorKind, PatchOperation};
use serde_json::Value;

use super::extract::{JsonBody, MAX_BODY_BYTES};
use super::problem::Problem;

const MERGE_PATCH: &str = "application/merge-patch+json";
const JSON_PATCH: &str = "application/json-patch+json";
/// With these limits, a short patch cannot build a huge or a deep document.
const MAX_COPIES_AND_MOVES: usize = 32;
const MAX_PATH_STEPS: usize = 8;
const MAX_OPERATIONS: usize = 1000;

pub enum Patch {
    Merge(Value),
    Operations(Vec<PatchOperation>),
}

impl Patch {
    /// Plain `application/json` is told by its shape.
    pub fn read(body: JsonBody) -> Result<Self, Problem> {
        match (body.media_type.as_str(), body.value.is_array()) {
            (MERGE_PATCH, _) | ("application/json", false) => Ok(Self::Merge(body.value)),
            (JSON_PATCH | "application/json", _) => Self::bounded(body.typed()?),
            _ => Err(Problem::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                format!("Content-Type: use {MERGE_PATCH} or {JSON_PATCH}"),
            )),
        }
    }

    fn bounded(operations: Vec<PatchOperation>) -> Result<Self, Problem> {
        let copies = operations.iter().filter(|each| matches!(each, PatchOperation::Copy(_) | PatchOperation::Move(_)));
        if operations.len() > MAX_OPERATIONS || copies.count() > MAX_COPIES_AND_MOVES {
            return Err(Problem::too_large(format!(
                "a patch may have {MAX_OPERATIONS} operations, of which {MAX_COPIES_AND_MOVES} may copy or move"
            )));
        }
        match operations.iter().find(|operation| operation.path().count() > MAX_PATH_STEPS) {
            Some(deep) => Err(Problem::invalid(format!("no field is as deep as {}", deep.path()))),
            None => Ok(Self::Operations(operations)),
        }
    }

    pub fn apply(&self, document: &mut Value) -> Result<(), Problem> {
        match self {
            Self::Merge(patch) => json_patch::merge(document, patch),
            Self::Operations(operations) => {
                let max_bytes = document.to_string().len() + MAX_BODY_BYTES;
                for (index, operation) in operations.iter().enumerate() {
                    apply_one(document, index, operation)?;
                    if matches!(operation, PatchOperation::Copy(_)) && document.to_string().len() > max_bytes {
                        return Err(Problem::too_large(format!("the patch adds more than {MAX_BODY_BYTES} bytes")));
                    }
                }
            }
        }
        Ok(())
    }
}

fn apply_one(document: &mut Value, index: usize, operation: &PatchOperation) -> Result<(), Problem> {
    json_patch::patch(document, std::slice::from_ref(operation)).map_err(|error| {
        let detail = format!("operation {index}, at {}: {}", error.path, error.kind);
        match error.kind {
            PatchErrorKind::TestFailed => Problem::conflict(detail),
            _ => Problem::invalid(detail),
        }
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn applied(operations: Value) -> Result<(), Problem> {
        let mut document = json!({ "a": { "text": "x".repeat(1000) } });
        Patch::bounded(serde_json::from_value(operations).unwrap())?.apply(&mut document)
    }

    #[test]
    fn a_patch_cannot_double_the_document_without_end() {
        let doubling = |times| (0..times).map(|n| json!({"op": "copy", "from": "/a", "path": format!("/a/{n}")}));
        assert!(applied(doubling(3).collect()).is_ok());
        assert!(format!("{:?}", applied(doubling(30).collect())).contains("adds more than"));
        assert!(format!("{:?}", applied(doubling(40).collect())).contains("may copy or move"));
    }
}
