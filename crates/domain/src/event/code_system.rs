//! The systems that diagnoses are coded in, by each of their names.

pub struct CodeSystem {
    pub name: &'static str,
    pub oid: &'static str,
    pub uri: &'static str,
    /// As HL7 v2's table 0396 has it.
    pub in_hl7: &'static str,
    aliases: &'static [&'static str],
}

impl CodeSystem {
    pub const SNOMED: Self = Self {
        name: "SNOMED CT",
        oid: "2.16.840.1.113883.6.96",
        uri: "http://snomed.info/sct",
        in_hl7: "SCT",
        aliases: &["SNOMEDCT", "SNOMED"],
    };
    const ICD_10: Self = Self {
        name: "ICD-10-CM",
        oid: "2.16.840.1.113883.6.90",
        uri: "http://hl7.org/fhir/sid/icd-10-cm",
        in_hl7: "I10",
        aliases: &["I10C", "ICD10", "ICD10CM"],
    };
    const ICD_9: Self = Self {
        name: "ICD-9-CM",
        oid: "2.16.840.1.113883.6.103",
        uri: "http://hl7.org/fhir/sid/icd-9-cm",
        in_hl7: "I9",
        aliases: &["I9C", "I9CDX", "ICD9", "ICD9CM"],
    };
    pub const ALL: [Self; 3] = [Self::ICD_10, Self::ICD_9, Self::SNOMED];

    /// By whatever a feed calls it.
    pub fn called(name: &str) -> Option<Self> {
        let name = name.to_ascii_uppercase().replace(['-', ' '], "");
        Self::ALL.into_iter().find(|system| system.in_hl7 == name || system.aliases.contains(&name.as_str()))
    }
}

#[cfg(test)]
mod tests {
    use super::CodeSystem;

    #[test]
    fn a_system_is_known_however_it_is_spelled() {
        let names = ["I10", "icd 10", "ICD-9-CM", "SNOMED CT", "LOCAL"]
            .map(|name| Some(CodeSystem::called(name)?.name));
        assert_eq!(names, [Some("ICD-10-CM"), Some("ICD-10-CM"), Some("ICD-9-CM"), Some("SNOMED CT"), None]);
    }
}
