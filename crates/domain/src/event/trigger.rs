//! The kinds of event, named as HL7 numbers them.

crate::coded! {
    pub enum Trigger {
        Admit = "A01",
        Transfer = "A02",
        Discharge = "A03",
        Register = "A04",
        PreAdmit = "A05",
        ToInpatient = "A06",
        ToOutpatient = "A07",
        Update = "A08",
        CancelAdmit = "A11",
        CancelTransfer = "A12",
        CancelDischarge = "A13",
        PendingAdmit = "A14",
        PendingTransfer = "A15",
        PendingDischarge = "A16",
        SwapBeds = "A17",
        MergeRecords = "A18",
        StartLeave = "A21",
        EndLeave = "A22",
        CancelPendingDischarge = "A25",
        CancelPendingTransfer = "A26",
        CancelPendingAdmit = "A27",
        AddPerson = "A28",
        UpdatePerson = "A31",
        MergeIdentifier = "A34",
        CancelPreAdmit = "A38",
        MergePatient = "A40",
        MoveVisit = "A45",
        ChangeIdentifier = "A47",
        CancelStartLeave = "A52",
        CancelEndLeave = "A53",
    }
}

use Trigger::*;

impl Trigger {
    pub fn is_cancellation(self) -> bool {
        matches!(
            self,
            CancelAdmit
                | CancelTransfer
                | CancelDischarge
                | CancelPendingDischarge
                | CancelPendingTransfer
                | CancelPendingAdmit
                | CancelPreAdmit
                | CancelStartLeave
                | CancelEndLeave
        )
    }

    /// Whether MRG-1 is an identifier that is retired. In an A06 or A07 it is not.
    pub fn retires_an_identifier(self) -> bool {
        matches!(self, MergeRecords | MergeIdentifier | MergePatient | ChangeIdentifier)
    }

    /// An A45 moves a visit and not a record, but senders use it for merges too.
    pub fn names_a_prior_identifier(self) -> bool {
        self.retires_an_identifier() || self == MoveVisit
    }

    /// Breaks a tie between events of one visit that bear the same time.
    pub fn place_in_a_stay(self) -> u8 {
        match self {
            AddPerson | UpdatePerson | PreAdmit | PendingAdmit => 0,
            CancelPreAdmit | CancelPendingAdmit => 1,
            Register => 2,
            Admit => 3,
            PendingTransfer => 4,
            CancelPendingTransfer => 5,
            Transfer | ToInpatient | ToOutpatient | SwapBeds => 6,
            CancelTransfer => 7,
            StartLeave => 8,
            CancelStartLeave | EndLeave => 9,
            CancelEndLeave | PendingDischarge => 10,
            CancelPendingDischarge => 11,
            Discharge => 12,
            CancelDischarge => 13,
            Update | MergeRecords | MergeIdentifier | MergePatient | MoveVisit | ChangeIdentifier => 14,
            CancelAdmit => 15,
        }
    }
}
