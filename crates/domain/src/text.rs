//! Text as senders write it.

pub const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";
const MOST_CHARACTERS: usize = 1000;

pub fn without_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(UTF8_BOM).unwrap_or(bytes)
}

/// What is kept of one value in a message: trimmed, bounded, and with no NUL, which PostgreSQL cannot keep in text.
pub fn kept(text: &str) -> String {
    let text = text.trim();
    if text.len() <= MOST_CHARACTERS && !text.contains('\0') {
        return text.to_owned();
    }
    text.chars().filter(|letter| *letter != '\0').take(MOST_CHARACTERS).collect()
}
