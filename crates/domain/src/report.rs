//! How follow-up, readmissions and emergency visits went in a period.

use std::collections::{BTreeMap, HashSet};

use chrono::NaiveDate;

use crate::care::{FlagCode, Outline};
use crate::ids::PatientId;
use crate::patient::Patient;
use crate::worklist::{Task, Timeliness};

crate::coded! {
    pub enum Grouping {
        Month = "month",
        Cohort = "cohort",
        Facility = "facility",
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    pub part: u32,
    pub whole: u32,
}

impl Share {
    fn count(&mut self, is_part: bool) {
        (self.part, self.whole) = (self.part + u32::from(is_part), self.whole + 1);
    }

    /// A deadline that has not come, or no longer matters, is in neither number.
    fn count_deadline(&mut self, timeliness: Timeliness) {
        if matches!(timeliness, Timeliness::Met | Timeliness::Missed) {
            self.count(timeliness == Timeliness::Met);
        }
    }

    /// To four places.
    pub fn ratio(self) -> Option<f64> {
        (self.whole > 0).then(|| (f64::from(self.part) / f64::from(self.whole) * 1e4).round() / 1e4)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub tasks: u32,
    pub contacts_on_time: Share,
    pub visits_on_time: Share,
    /// Of inpatient discharges.
    pub readmissions: Share,
    /// Of emergency visits.
    pub ed_returns: Share,
    pub frequent_ed_patients: HashSet<PatientId>,
}

pub enum Fact {
    Task(Box<Task>),
    InpatientDischarge(Outline),
    EmergencyVisit(Outline),
}

pub struct Report {
    pub by: Grouping,
    pub today: NaiveDate,
    pub groups: BTreeMap<String, Tally>,
    pub total: Tally,
}

impl Report {
    pub fn new(by: Grouping, today: NaiveDate) -> Self {
        Self { by, today, groups: BTreeMap::new(), total: Tally::default() }
    }

    pub fn add(&mut self, day: NaiveDate, patient: &Patient, fact: &Fact) {
        let group = match (self.by, fact) {
            (_, Fact::Task(task)) if !task.was_called_for() => return,
            (Grouping::Month, _) => day.format("%Y-%m").to_string(),
            (Grouping::Cohort, _) => patient.cohort.clone().unwrap_or_default(),
            (Grouping::Facility, Fact::Task(task)) => task.discharge.facility.clone(),
            (Grouping::Facility, Fact::InpatientDischarge(stay) | Fact::EmergencyVisit(stay)) => {
                stay.facility.clone()
            }
        };
        for tally in [self.groups.entry(group).or_default(), &mut self.total] {
            match fact {
                Fact::Task(task) => {
                    tally.tasks += 1;
                    tally.contacts_on_time.count_deadline(task.contact_timeliness(self.today));
                    tally.visits_on_time.count_deadline(task.visit_timeliness(self.today));
                }
                Fact::InpatientDischarge(stay) => tally.readmissions.count(stay.was_readmitted),
                Fact::EmergencyVisit(stay) => {
                    tally.ed_returns.count(stay.flags.contains(&FlagCode::EdReturn));
                    tally
                        .frequent_ed_patients
                        .extend(stay.flags.contains(&FlagCode::FrequentEd).then_some(patient.id));
                }
            }
        }
    }

    /// A line for each group, and one for all of them.
    pub fn csv(&self) -> String {
        let mut file = format!(
            "{},tasks,contacts_on_time,contacts_due,contact_share,visits_on_time,visits_due,visit_share,\
             readmissions,inpatient_discharges,readmission_share,ed_returns,ed_visits,ed_return_share,frequent_ed_patients\r\n",
            self.by
        );
        for (group, tally) in
            self.groups.iter().map(|(group, tally)| (group.as_str(), tally)).chain([("Total", &self.total)])
        {
            let mut cells = vec![group.to_owned(), tally.tasks.to_string()];
            for share in [tally.contacts_on_time, tally.visits_on_time, tally.readmissions, tally.ed_returns]
            {
                cells.extend([
                    share.part.to_string(),
                    share.whole.to_string(),
                    share.ratio().map(|ratio| ratio.to_string()).unwrap_or_default(),
                ]);
            }
            cells.push(tally.frequent_ed_patients.len().to_string());
            file += &(crate::csv::line(cells.iter().map(String::as_str)) + "\r\n");
        }
        file
    }
}
