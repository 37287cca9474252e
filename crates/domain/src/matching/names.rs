//! Comparing names.

use super::identity::{Identity, Name};
use super::spelling::{is_a_slip_of, is_the_same_but_for_spelling, sounds_like};
use super::{frequency, nicknames, placeholders};

/// From the closest agreement to the farthest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    Same,
    /// A doubled letter, two letters swapped, or another way to write an accent.
    Respelled,
    Nickname,
    /// One word of several.
    Part,
    Mistyped,
    Initial,
    /// Close, but a name in its own right, such as twins are given.
    Lookalike,
    Different,
}

#[derive(Clone, Copy, Debug)]
pub struct Compared {
    pub likeness: Likeness,
    /// The share of people who have the commoner of the two names.
    pub frequency: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Names {
    pub given: Option<Compared>,
    pub family: Option<Compared>,
    pub swapped: bool,
}

impl Names {
    /// Each part takes its best among all the names. So an alias that has only a family name cannot hide that
    /// the given names differ.
    pub fn compare(probe: &Identity, candidate: &Identity) -> Self {
        let pairs =
            || probe.names.iter().flat_map(|ours| candidate.names.iter().map(move |theirs| (ours, theirs)));
        let best = |compare: fn(&Name, &Name) -> Option<Compared>| {
            pairs()
                .filter_map(|(ours, theirs)| compare(ours, theirs))
                .min_by_key(|compared| compared.likeness)
        };
        let straight = Self {
            given: best(|ours, theirs| given(&ours.given, &ours.middle, &theirs.given)),
            family: best(|ours, theirs| family(&ours.family, &theirs.family)),
            swapped: false,
        };
        if straight.agreeing() == 2 {
            return straight;
        }
        let crosswise = Self {
            given: best(|ours, theirs| {
                given(&ours.family, &[], &theirs.given).map(|one| one.in_either_role(&ours.family))
            }),
            family: best(|ours, theirs| {
                family(&ours.given, &theirs.family).map(|one| one.in_either_role(&ours.given))
            }),
            swapped: true,
        };
        if crosswise.agreeing() > straight.agreeing() { crosswise } else { straight }
    }

    /// The share of people who have both names. None unless both agree.
    pub fn frequency(&self) -> Option<f64> {
        self.given
            .zip(self.family)
            .filter(|_| self.agreeing() == 2)
            .map(|(given, family)| given.frequency * family.frequency)
    }

    pub fn resemble(&self) -> bool {
        [self.given, self.family].iter().flatten().any(|compared| compared.likeness != Likeness::Different)
    }

    /// Both names agree, or one is the same to the letter.
    pub fn is_enough(&self) -> bool {
        self.agreeing() == 2
            || [self.given, self.family].iter().flatten().any(|compared| compared.likeness == Likeness::Same)
    }

    pub fn agreeing(&self) -> usize {
        [self.given, self.family]
            .iter()
            .flatten()
            .filter(|compared| compared.likeness <= Likeness::Mistyped)
            .count()
    }
}

impl Compared {
    /// James Thomas may be another man than Thomas James, so a swapped name is as common as in its commoner role.
    fn in_either_role(self, words: &[String]) -> Self {
        let name = words.concat();
        Self {
            frequency: self.frequency.max(frequency::of_given(&name)).max(frequency::of_family(&name)),
            ..self
        }
    }
}

fn given(ours: &[String], middle: &[String], theirs: &[String]) -> Option<Compared> {
    let ((first, rest), (their_first, their_rest)) = (ours.split_first()?, theirs.split_first()?);
    let (whole, their_whole) = (ours.concat(), theirs.concat());
    let mut later = rest.iter().chain(middle);
    let goes_by_a_later_name = || {
        later.clone().any(|word| word.len() > 2 && word == their_first)
            || (first.len() > 2 && their_rest.contains(first))
    };
    let likeness = match given_word(first, their_first) {
        _ if whole == their_whole || whole.clone() + &middle.concat() == their_whole => Likeness::Same,
        _ if ours.len() != theirs.len() && is_the_same_but_for_spelling(&whole, &their_whole) => {
            Likeness::Respelled
        }
        Likeness::Initial | Likeness::Different
            if goes_by_a_later_name() && (their_rest.is_empty() || rest.is_empty()) =>
        {
            Likeness::Part
        }
        Likeness::Different if ours.len() != theirs.len() && is_a_slip_of(&whole, &their_whole) => {
            Likeness::Mistyped
        }
        // Maria Elena and Maria Jose are sisters.
        likeness => match later.next().zip(their_rest.first()) {
            Some((second, their_second)) if given_word(second, their_second) > Likeness::Initial => {
                likeness.max(Likeness::Lookalike)
            }
            _ => likeness,
        },
    };
    Some(Compared { likeness, frequency: frequency::of_given(first).max(frequency::of_given(their_first)) })
}

fn given_word(a: &str, b: &str) -> Likeness {
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    let known = [a, b].into_iter().filter(|name| frequency::is_a_given_name(name)).count();
    let same_initial = a.chars().next() == b.chars().next();
    let has_a_digit = a.bytes().chain(b.bytes()).any(|byte| byte.is_ascii_digit());
    match long.strip_prefix(short) {
        Some(_) if is_an_initial(short) => Likeness::Initial,
        Some("") => Likeness::Same,
        _ if nicknames::are_one_name(a, b) => Likeness::Nickname,
        // Paul and Paula, Daniel and Danielle, Julian and Julia.
        Some("a" | "e" | "n" | "o" | "ia" | "la" | "le" | "na" | "ne" | "ina" | "ine" | "ette")
            if known != 1 =>
        {
            Likeness::Lookalike
        }
        Some(rest) if short.len() >= 3 && rest.len() >= 2 => Likeness::Nickname,
        _ if is_the_same_but_for_spelling(a, b) => Likeness::Respelled,
        // A slip of the finger seldom makes another name, and twins' names rhyme.
        _ if is_a_slip_of(a, b)
            && known == 1
            && (same_initial || has_a_digit)
            && !differ_in_one_vowel(a, b) =>
        {
            Likeness::Mistyped
        }
        _ if is_a_slip_of(a, b) || sounds_like(a, b) => Likeness::Lookalike,
        _ => Likeness::Different,
    }
}

/// Jamal and Jamil.
fn differ_in_one_vowel(a: &str, b: &str) -> bool {
    let differing: Vec<_> = a.bytes().zip(b.bytes()).filter(|(ours, theirs)| ours != theirs).collect();
    a.len() == b.len()
        && matches!(differing.as_slice(), [(ours, theirs)] if b"aeiou".contains(ours) && b"aeiou".contains(theirs))
}

fn family(ours: &[String], theirs: &[String]) -> Option<Compared> {
    let (whole, their_whole) = (ours.concat(), theirs.concat());
    // A lone letter that is not the other's initial is a filler, and no other family name.
    let is_filler = |a: &str, b: &str| a.is_empty() || (is_an_initial(a) && !b.starts_with(a));
    if is_filler(&whole, &their_whole) || is_filler(&their_whole, &whole) {
        return None;
    }
    let compared = |likeness, a: &str, b: &str| Compared {
        likeness,
        frequency: frequency::of_family(a).max(frequency::of_family(b)),
    };
    let as_wholes = compared(family_word(&whole, &their_whole), &whole, &their_whole);
    let by_word = telling(ours)
        .flat_map(|a| telling(theirs).map(move |b| compared(family_word(a, b).max(Likeness::Part), a, b)));
    // Only where one name is the other with more added: Garcia Lopez and Garcia Perez are two families.
    let one_holds_the_other =
        telling(ours).count() != telling(theirs).count() || telling(ours).all(|word| theirs.contains(word));
    let by_word = by_word.map(|one| {
        if one_holds_the_other {
            one
        } else {
            Compared { likeness: one.likeness.max(Likeness::Lookalike), ..one }
        }
    });
    let may_be_a_role =
        placeholders::may_be_a_family_name(&whole) || placeholders::may_be_a_family_name(&their_whole);
    let closest = std::iter::once(as_wholes).chain(by_word).min_by_key(|compared| compared.likeness);
    closest.filter(|compared| compared.likeness != Likeness::Different || !may_be_a_role)
}

/// Without the particles that many unrelated names share.
pub fn telling(family: &[String]) -> impl Iterator<Item = &String> + Clone {
    let is_particle = |word: &str| {
        word.len() < 3
            || ["del", "der", "den", "van", "von", "los", "las", "san", "bin", "ben", "abu", "mac"]
                .contains(&word)
    };
    family.iter().filter(move |word| family.len() == 1 || !is_particle(word))
}

fn family_word(a: &str, b: &str) -> Likeness {
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    let both_known = frequency::is_a_family_name(a) && frequency::is_a_family_name(b);
    match long.strip_prefix(short) {
        Some(_) if is_an_initial(short) => Likeness::Initial,
        Some("") => Likeness::Same,
        _ if is_the_same_but_for_spelling(a, b) => Likeness::Respelled,
        // Cut off by a short field, or joined to another name.
        _ if short.len() >= 5
            && long.len() >= short.len() + 3
            && !both_known
            && (long.starts_with(short) || long.ends_with(short)) =>
        {
            Likeness::Part
        }
        _ if is_a_slip_of(a, b) && (!both_known || sounds_like(a, b)) => Likeness::Mistyped,
        _ if is_a_slip_of(a, b) || sounds_like(a, b) => Likeness::Lookalike,
        _ => Likeness::Different,
    }
}

/// One character of Chinese or Korean is a whole name.
fn is_an_initial(word: &str) -> bool {
    word.len() == 1
}
