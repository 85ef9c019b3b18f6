//! The error that becomes an error answer (RFC 6733 §7).

use super::avp::{Avp, AvpDef};
use super::dictionary as base;
use super::result::ResultCode;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{result}: {reason}")]
pub struct Failure {
    pub result: ResultCode,
    /// Sent as Error-Message.
    pub reason: String,
    /// Sent inside Failed-AVP.
    pub failed_avp: Option<Avp>,
}

impl Failure {
    pub fn new(result: ResultCode, reason: impl Into<String>) -> Self {
        Self { result, reason: reason.into(), failed_avp: None }
    }

    pub fn with_avp(self, avp: Avp) -> Self {
        Self { failed_avp: Some(avp), ..self }
    }

    pub fn missing(def: &AvpDef) -> Self {
        Self::new(ResultCode::MISSING_AVP, format!("{} is missing", def.name)).with_avp(def.example())
    }

    pub fn repeated(def: &AvpDef, extra: &Avp) -> Self {
        Self::new(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, format!("{} may occur only once", def.name))
            .with_avp(extra.clone())
    }

    /// RFC 6733 §7.5: an offending member is shown inside its group.
    pub fn inside(self, group: &Avp) -> Self {
        let mut data = Vec::new();
        if let Some(member) = &self.failed_avp {
            member.encode(&mut data);
        }
        self.with_avp(Avp { data: data.into(), ..group.clone() })
    }

    /// RFC 6733 §7.1.5: an AVP of which only the header could be read is shown with the shortest payload of its type.
    pub fn zero_filled(mut self, dictionaries: &[&[AvpDef]]) -> Self {
        if let Some(avp) = self.failed_avp.as_mut().filter(|avp| avp.data.is_empty())
            && let Some(def) = dictionaries.iter().copied().flatten().find(|def| avp.is(def))
        {
            avp.data = def.example().data;
        }
        self
    }

    /// Error-Message and Failed-AVP, to follow the result in an answer.
    pub fn detail_avps(&self) -> impl Iterator<Item = Avp> {
        let failed = self.failed_avp.as_ref().map(|avp| base::FAILED_AVP.group(std::slice::from_ref(avp)));
        [base::ERROR_MESSAGE.text(&self.reason)].into_iter().chain(failed)
    }
}
