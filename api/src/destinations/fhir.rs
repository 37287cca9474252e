//! What only a FHIR destination has, on the wire.

use poem_openapi::Object;
use wardbell_domain::delivery::peer::{MOST_IN_A_BATCH, Recipient};

use crate::peers::{AddressRules, AuthIn, AuthOut};
use crate::wire::{Faults, Optional};

#[derive(Object)]
pub struct RecipientIn {
    /// For FHIR. None, unless given.
    auth: Optional<AuthIn>,
    /// For FHIR: `standard`, or `detailed` for the finer admit codes of the 2019 draft.
    event_codes: Optional,
    /// For FHIR: send a move between beds as a transfer.
    bed_moves: Optional<bool>,
    /// For FHIR: tell of cancellations, for which the guide has no code.
    corrections: Optional<bool>,
    /// For FHIR: `Coverage` and `Condition` may be left out.
    omit: Optional<Vec<String>>,
    /// For FHIR: above 1, notifications go in transactions of up to this many. At most 500.
    batch_size: Optional<u32>,
}

impl RecipientIn {
    pub fn apply(&self, recipient: &mut Recipient, rules: AddressRules<'_>, faults: &mut Faults) {
        AuthIn::apply(&self.auth, "auth", rules, faults, &mut recipient.auth);
        faults.set("event_codes", &self.event_codes, str::parse, &mut recipient.event_codes);
        faults.set_plain("bed_moves", &self.bed_moves, &mut recipient.bed_moves);
        faults.set_plain("corrections", &self.corrections, &mut recipient.corrections);
        if !self.omit.is_absent() {
            recipient.omit = faults.list("omit", &self.omit, str::parse).unwrap_or_default();
        }
        let size = |size: &u32| match u16::try_from(*size) {
            Ok(size @ 1..=MOST_IN_A_BATCH) => Ok(Some(size).filter(|size| *size > 1)),
            _ => Err(format!("must be from 1 to {MOST_IN_A_BATCH}")),
        };
        faults.set("batch_size", &self.batch_size, size, &mut recipient.batch_size);
    }
}

#[derive(Object, Default)]
#[oai(skip_serializing_if_is_none)]
pub struct RecipientOut {
    auth: Option<AuthOut>,
    event_codes: Option<String>,
    bed_moves: Option<bool>,
    corrections: Option<bool>,
    omit: Option<Vec<String>>,
    batch_size: Option<u16>,
}

impl From<Recipient> for RecipientOut {
    fn from(Recipient { auth, event_codes, bed_moves, corrections, omit, batch_size }: Recipient) -> Self {
        Self {
            auth: Some(auth.into()),
            event_codes: Some(event_codes.to_string()),
            bed_moves: Some(bed_moves),
            corrections: Some(corrections),
            omit: Some(omit.iter().map(ToString::to_string).collect()),
            batch_size: Some(batch_size.unwrap_or(1)),
        }
    }
}
