//! Where a discharge sends the patient: PV1-36, as a code of the US uniform bill or a common word.

use crate::event::visit::VisitDetails;

crate::coded! {
    pub enum Disposition {
        /// Also whatever we cannot read: a call too many does less harm than one too few.
        Community = "home_or_community",
        HomeHealth = "home_health",
        AgainstAdvice = "against_advice",
        NursingOrRehabilitation = "nursing_or_rehabilitation",
        AnotherHospital = "another_hospital",
        OtherInstitution = "other_institution",
        Died = "died",
    }
}

impl Disposition {
    pub fn of(details: &VisitDetails) -> Self {
        if details.reports_death() {
            return Self::Died;
        }
        let code = details.disposition.value().map_or("", |code| code.trim()).to_ascii_uppercase();
        // From 81 up, the same places "with a planned readmission".
        match code.trim_start_matches('0').replace([' ', '-', '_'], "").as_str() {
            "6" | "86" | "HH" | "HHS" | "HHA" | "HOMEHEALTH" => Self::HomeHealth,
            "7" | "AMA" | "LAMA" | "AADVICE" => Self::AgainstAdvice,
            "3" | "61" | "62" | "83" | "89" | "90" | "SNF" | "IRF" | "REHAB" => Self::NursingOrRehabilitation,
            "2" | "5" | "9" | "30" | "43" | "65" | "66" | "82" | "85" | "88" | "93" | "94" | "OTHERHCF"
            | "PSY" => Self::AnotherHospital,
            "21" | "51" | "63" | "64" | "69" | "70" | "87" | "91" | "92" | "95" | "LTCH" | "LONG" => {
                Self::OtherInstitution
            }
            _ => Self::Community,
        }
    }

    pub fn is_to_the_community(self) -> bool {
        matches!(self, Self::Community | Self::HomeHealth | Self::AgainstAdvice)
    }

    pub fn is_post_acute(self) -> bool {
        matches!(self, Self::HomeHealth | Self::NursingOrRehabilitation)
    }
}
