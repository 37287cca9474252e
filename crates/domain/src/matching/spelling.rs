//! What two spellings of one word have in common.

use rphonetic::{Encoder, Metaphone};
use unicode_normalization::UnicodeNormalization;

/// Bounds the cost of comparing two words.
const LONGEST_WORD: usize = 40;

/// Lower-case letters and digits, without accents, spaces or punctuation.
pub fn plain(text: &str) -> String {
    if text.is_ascii() {
        return text
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .map(|letter| letter.to_ascii_lowercase())
            .collect();
    }
    let mut letters = String::with_capacity(text.len());
    for letter in text.nfkd().flat_map(char::to_lowercase) {
        // These have no decomposed form, but a US keyboard has its own way to write them.
        match letter {
            'ß' => letters.push_str("ss"),
            'æ' => letters.push_str("ae"),
            'œ' => letters.push_str("oe"),
            'þ' => letters.push_str("th"),
            'ø' => letters.push('o'),
            'ł' => letters.push('l'),
            'đ' | 'ð' => letters.push('d'),
            'ı' => letters.push('i'),
            'ʻ' | 'ʼ' => {}
            _ if letter.is_alphanumeric() => letters.push(letter),
            _ => {}
        }
    }
    letters
}

/// An apostrophe parts nothing: O'Hara is one word.
pub(super) fn words(text: &str) -> Vec<String> {
    let is_break =
        |letter: char| letter.is_whitespace() || "-\u{2010}\u{2011}\u{2013},./()_".contains(letter);
    let shortened = |word: String| {
        if word.len() > LONGEST_WORD { word.chars().take(LONGEST_WORD).collect() } else { word }
    };
    text.split(is_break).map(plain).filter(|word| !word.is_empty()).map(shortened).collect()
}

/// Metaphone's code of a plain word. A word that is not in Latin letters is its own code.
pub(super) fn sound(word: &str) -> String {
    let code =
        word.bytes().all(|byte| byte.is_ascii_lowercase()).then(|| Metaphone::new(Some(6)).encode(word));
    code.filter(|code| !code.is_empty()).unwrap_or_else(|| word.to_owned())
}

/// A short code is shared by too many words to mean anything.
pub(super) fn sounds_like(a: &str, b: &str) -> bool {
    let code = sound(a);
    code.len() >= 3 && code == sound(b)
}

/// Whether the two differ only as Mueller and Muller, Philip and Phillip, Sara and Sarah, or Brain and Brian do.
pub(super) fn is_the_same_but_for_spelling(a: &str, b: &str) -> bool {
    let skeleton = |word: &str| {
        let alike = [
            ("ue", "u"),
            ("oe", "o"),
            ("ae", "a"),
            ("ph", "f"),
            ("ch", "c"),
            ("ck", "c"),
            ("k", "c"),
            ("y", "i"),
            ("z", "s"),
        ];
        let respelled = alike.into_iter().fold(word.to_owned(), |word, (from, to)| {
            if word.contains(from) { word.replace(from, to) } else { word }
        });
        let mut letters: Vec<_> = respelled.trim_end_matches('h').chars().collect();
        letters.dedup();
        letters
    };
    let swaps_two_letters =
        a.len() >= 4 && a.len() == b.len() && is_one_slip(a, b) && strsim::levenshtein(a, b) == 2;
    swaps_two_letters || skeleton(a) == skeleton(b)
}

/// One character wrong, missing or extra, or two neighbours swapped. One pass, where an edit distance fills a table.
pub(super) fn is_one_slip(a: &str, b: &str) -> bool {
    let shared = a.chars().zip(b.chars()).take_while(|(ours, theirs)| ours == theirs).count();
    let (a, b) = (a.chars().skip(shared), b.chars().skip(shared));
    let agree_after = |ours, theirs| a.clone().skip(ours).eq(b.clone().skip(theirs));
    let (mut ours, mut theirs) = (a.clone(), b.clone());
    match ([ours.next(), ours.next()], [theirs.next(), theirs.next()]) {
        ([None, _], [None, _]) => false,
        ([w, x], [y, z]) if (w, x) == (z, y) && ours.eq(theirs) => true,
        _ => agree_after(1, 1) || agree_after(1, 0) || agree_after(0, 1),
    }
}

/// Whether a few wrong keys could turn one into the other: about one letter in three.
pub(super) fn is_a_slip_of(a: &str, b: &str) -> bool {
    let allowed = match a.chars().count().max(b.chars().count()) {
        ..=2 => 0,
        3..=5 => 1,
        6..=8 => 2,
        _ => 3,
    };
    a.len().abs_diff(b.len()) <= 2 * allowed && strsim::osa_distance(a, b) <= allowed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_accents_and_punctuation_fall_away() {
        assert_eq!(plain("Núñez-O’Hara"), "nunezohara");
        assert_eq!(plain("WAŁĘSA Strauß"), "walesastrauss");
        assert_eq!(plain("李 明"), "李明");
    }

    #[test]
    fn one_slip_is_an_edit_distance_of_one() {
        for letter in ["1", "ж"] {
            let in_binary = |number: u32| format!("{number:b}").split_off(1).replace('1', letter);
            for (a, b) in (1..64).flat_map(|a| (1..64).map(move |b| (in_binary(a), in_binary(b)))) {
                assert_eq!(is_one_slip(&a, &b), strsim::osa_distance(&a, &b) == 1, "{a} and {b}");
            }
        }
    }
}
