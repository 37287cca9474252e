//! Reducing a name to the letters that two spellings of it share.

use unicode_normalization::UnicodeNormalization;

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_accents_and_punctuation_fall_away() {
        assert_eq!(plain("Núñez-O’Hara"), "nunezohara");
        assert_eq!(plain("WAŁĘSA Strauß"), "walesastrauss");
        assert_eq!(plain("李 明"), "李明");
    }
}
