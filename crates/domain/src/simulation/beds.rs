//! The simulated hospital's beds.

use std::collections::{BTreeMap, VecDeque};

use crate::event::visit::Place;

pub const EMERGENCY: &str = "ED";
/// Each ward's share of the beds, in percent. The emergency department's bays come on top.
pub const WARDS: [(&str, usize); 5] = [("MED", 40), ("SURG", 25), ("CARD", 15), ("ICU", 10), ("ORTHO", 10)];

/// The ward that a roll of 0 to 99 picks, and then the others.
pub fn wards_from(roll: usize) -> impl Iterator<Item = &'static str> {
    let mut reached = 0;
    let picked = WARDS.iter().filter(move |(_, percent)| {
        reached += percent;
        roll < reached
    });
    picked.chain(&WARDS).map(|(ward, _)| *ward)
}

pub struct Beds {
    /// The bed that has been free longest comes first.
    free: BTreeMap<String, VecDeque<Place>>,
}

impl Beds {
    pub fn new(count: u16) -> Self {
        let count = usize::from(count);
        let mut capacities: Vec<_> =
            WARDS.iter().map(|(ward, percent)| (*ward, count * percent / 100)).collect();
        let shared_out: usize = capacities.iter().map(|(_, beds)| beds).sum();
        capacities.iter_mut().take(1).for_each(|(_, beds)| *beds += count - shared_out);
        capacities.push((EMERGENCY, count / 8 + 2));
        let of_unit = |(floor, (unit, beds)): (usize, &(&str, usize))| {
            let place = |bed: usize| Place {
                unit: Some((*unit).into()),
                room: Some(format!("{}{:03}", floor + 1, bed / 2 + 1)),
                bed: Some(if bed.is_multiple_of(2) { "A" } else { "B" }.into()),
            };
            ((*unit).to_owned(), (0..*beds).map(place).collect())
        };
        Self { free: capacities.iter().enumerate().map(of_unit).collect() }
    }

    pub fn take_in(&mut self, unit: &str) -> Option<Place> {
        self.free.get_mut(unit)?.pop_front()
    }

    pub fn take_in_a_ward(&mut self, roll: usize) -> Option<Place> {
        wards_from(roll).find_map(|ward| self.take_in(ward))
    }

    pub fn all_free(&self) -> impl Iterator<Item = &Place> {
        self.free.values().flatten()
    }

    pub fn give_back(&mut self, place: Option<Place>) {
        if let Some((unit, place)) = place.and_then(|place| Some((place.unit.clone()?, place))) {
            self.free.entry(unit).or_default().push_back(place);
        }
    }
}
