//! Condition and Coverage, which point back at the visit and the patient.

use serde_json::{Value, json};
use wardbell_domain::event::visit::Diagnosis;

use super::parties::name_or_unknown;
use super::{Resource, ResourceType, Writer, own_identifier};
use crate::codes::{self, hl7};
use crate::json::{concept, stable_id, tidy, time};

impl Writer<'_> {
    pub(super) fn conditions(&self, patient: &Resource, encounter: &Resource) -> Vec<Resource> {
        let details = &self.course.visit.details;
        let condition = |Diagnosis { code, description, system, recorded_at }: &Diagnosis| {
            let coded = Some(tidy(codes::clinical(code, system, description))).filter(Value::is_object)?;
            let fields = json!({
                "category": [concept(&hl7("condition-category"), "encounter-diagnosis")],
                "code": coded,
                "subject": patient.reference(),
                "encounter": encounter.reference(),
                "recordedDate": recorded_at.map(time),
            });
            let id =
                stable_id(self.chart.id.0, &["condition", if code.is_empty() { description } else { code }]);
            Some(Resource::new(ResourceType::Condition, id, fields))
        };
        details
            .discharge_diagnoses
            .items()
            .iter()
            .chain(details.admitting_diagnoses.items())
            .filter_map(condition)
            .collect()
    }

    /// With its payer. US Core wants a subscriber's or a member's id, and without either there is none.
    pub(super) fn coverage(&self, patient: &Resource) -> Option<[Resource; 2]> {
        let insurance = self.course.particulars.insurance.value()?;
        let [subscriber, member, group, payer_id, payer_name] = [
            &insurance.subscriber_id,
            &insurance.member_id,
            &insurance.group,
            &insurance.payer_id,
            &insurance.payer_name,
        ]
        .map(|text| text.as_deref().filter(|text| tidy((*text).into()).is_string()));
        let policy = subscriber.or(member)?;
        let payers_id = self.id(&["payer", payer_id.unwrap_or_default(), payer_name.unwrap_or_default()]);
        let issued = payer_id.map(|id| json!({"system": self.system("payer", None), "value": id}));
        let payer = json!({
            "identifier": [issued.unwrap_or_else(|| own_identifier(payers_id))],
            "active": true,
            "type": [concept(&hl7("organization-type"), "pay")],
            "name": name_or_unknown(payer_name.or(payer_id)),
        });
        let payer = Resource::new(ResourceType::Organization, payers_id, payer);
        let membership = |id| {
            json!({
                "type": codes::identifier_type("MB"),
                "system": self.system("member", Some(&payer.path())),
                "value": id,
            })
        };
        let fields = json!({
            "identifier": [member.map(membership)],
            "status": "active",
            "type": {"text": insurance.plan_type},
            "subscriberId": subscriber,
            "beneficiary": patient.reference(),
            "relationship": codes::relationship(insurance.relationship.as_deref()),
            "payor": [payer.reference()],
            "class": [group.map(|group| json!({"type": concept(&hl7("coverage-class"), "group"), "value": group}))],
        });
        let id = self.id(&["coverage", &patient.id, &payer.id, policy]);
        Some([Resource::new(ResourceType::Coverage, id, fields), payer])
    }
}
