//! Cuts a frame, a request body or a file into its messages, as the bytes stream in.

use encoding_rs::{Decoder, UTF_16BE, UTF_16LE};
use wardbell_domain::text::UTF8_BOM;

/// As much of a refused message as is kept, to address its acknowledgement.
const HEAD_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    /// From `MSH` on, byte for byte.
    Message(Vec<u8>),
    /// The beginning of a message that is over the limit.
    TooLarge(Vec<u8>),
    /// Segments that follow no MSH, or content that is not HL7 at all.
    Headless,
}

/// The FHS and BHS lines around the messages, and whether BTS counted them rightly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Wrapping {
    pub file_header: Option<Vec<u8>>,
    pub batch_header: Option<Vec<u8>>,
    pub miscounted: bool,
}

pub struct Splitter {
    most_bytes: usize,
    reading: Reading,
    has_bom: bool,
    line: Vec<u8>,
    open: Option<Part>,
    done: Vec<Part>,
    separator: u8,
    parts_in_batch: usize,
    saw_hl7: bool,
    wrapping: Wrapping,
}

enum Reading {
    /// The first bytes, until they show whether the text is UTF-16, which is Notepad's "Unicode".
    Undecided(Vec<u8>),
    Bytes,
    Utf16(Box<Decoder>),
}

impl Splitter {
    pub fn new(most_bytes_in_a_message: usize) -> Self {
        Self {
            most_bytes: most_bytes_in_a_message,
            reading: Reading::Undecided(Vec::new()),
            has_bom: false,
            line: Vec::new(),
            open: None,
            done: Vec::new(),
            separator: b'|',
            parts_in_batch: 0,
            saw_hl7: false,
            wrapping: Wrapping::default(),
        }
    }

    /// Returns the parts that these bytes complete. The last message is complete only at [`Self::finish`].
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Part> {
        self.decode(bytes, false);
        std::mem::take(&mut self.done)
    }

    pub fn finish(&mut self) -> Vec<Part> {
        self.decode(&[], true);
        self.end_line();
        self.close();
        if !self.saw_hl7 {
            self.done.push(Part::Headless);
        }
        std::mem::take(&mut self.done)
    }

    /// Whether a byte order mark, or UTF-16 that was converted, shows the messages to be UTF-8.
    pub fn is_marked_utf8(&self) -> bool {
        self.has_bom || matches!(self.reading, Reading::Utf16(_))
    }

    pub fn wrapping(&self) -> &Wrapping {
        &self.wrapping
    }

    pub fn buffered_bytes(&self) -> usize {
        self.line.len() + if let Some(Part::Message(bytes)) = &self.open { bytes.len() } else { 0 }
    }

    fn decode(&mut self, bytes: &[u8], last: bool) {
        match &mut self.reading {
            Reading::Undecided(first) => {
                first.extend_from_slice(bytes);
                if first.len() >= 4 || last {
                    let first = std::mem::take(first);
                    self.reading = match first.as_slice() {
                        [0xFF, 0xFE, ..] | [b'M' | b'F' | b'B', 0, b'S' | b'H', 0, ..] => {
                            Reading::Utf16(Box::new(UTF_16LE.new_decoder()))
                        }
                        [0xFE, 0xFF, ..] | [0, b'M' | b'F' | b'B', 0, b'S' | b'H', ..] => {
                            Reading::Utf16(Box::new(UTF_16BE.new_decoder()))
                        }
                        _ => Reading::Bytes,
                    };
                    self.decode(&first, last);
                }
            }
            Reading::Bytes => self.add(bytes),
            Reading::Utf16(decoder) => {
                let mut text =
                    String::with_capacity(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
                let _all_fits = decoder.decode_to_string(bytes, &mut text, last);
                self.add(text.as_bytes());
            }
        }
    }

    fn add(&mut self, bytes: &[u8]) {
        // MLLP's end marker counts, because it is often left in files with no line end beside it.
        let ends_line = |byte: &u8| matches!(byte, b'\r' | b'\n' | 0x1C);
        for piece in bytes.split_inclusive(ends_line) {
            let room = self.most_bytes.saturating_add(HEAD_BYTES).saturating_sub(self.line.len());
            self.line.extend_from_slice(piece.get(..room).unwrap_or(piece));
            if piece.last().is_some_and(ends_line) {
                self.end_line();
            }
        }
    }

    fn end_line(&mut self) {
        let line = std::mem::take(&mut self.line);
        let (content, has_bom) = without_padding(&line);
        let kind = Line::of(content, self.separator);
        if let Line::Header(_) | Line::Trailer(_) = kind {
            self.close();
            self.saw_hl7 = true;
        }
        match kind {
            Line::Header(name) => {
                self.has_bom |= has_bom;
                self.separator = content.get(3).copied().unwrap_or(b'|');
                match &name {
                    b"FHS" => self.wrapping.file_header = Some(head(content)),
                    b"BHS" => (self.wrapping.batch_header, self.parts_in_batch) = (Some(head(content)), 0),
                    _ => {
                        self.open = Some(Part::Message(Vec::new()));
                        self.append(content);
                    }
                }
            }
            Line::Trailer(name) => {
                let counted = content.split(|byte| *byte == self.separator).nth(1).unwrap_or_default();
                let counted =
                    str::from_utf8(counted).ok().and_then(|count| count.trim().parse::<usize>().ok());
                self.wrapping.miscounted |=
                    &name == b"BTS" && counted.is_some_and(|n| n != self.parts_in_batch);
                self.parts_in_batch = 0;
            }
            Line::Segment if self.open.is_none() => (self.open, self.saw_hl7) = (Some(Part::Headless), true),
            Line::Segment | Line::Other => self.append(&line),
        }
    }

    fn append(&mut self, line: &[u8]) {
        let Some(Part::Message(bytes)) = &mut self.open else { return };
        if bytes.len() + line.len() <= self.most_bytes {
            bytes.extend_from_slice(line);
        } else if !without_padding(line).0.is_empty() {
            self.open = Some(Part::TooLarge(head(if bytes.is_empty() { line } else { bytes })));
        }
    }

    fn close(&mut self) {
        let Some(mut part) = self.open.take() else { return };
        if let Part::Message(bytes) = &mut part {
            drop_framing(bytes);
        }
        self.parts_in_batch += 1;
        self.done.push(part);
    }
}

enum Line {
    Header([u8; 3]),
    Trailer([u8; 3]),
    Segment,
    Other,
}

impl Line {
    fn of(content: &[u8], separator: u8) -> Self {
        let Some((name, rest)) = content.split_first_chunk::<3>() else { return Self::Other };
        let name = name.map(|letter| letter.to_ascii_uppercase());
        let has_fields = rest.first() == Some(&separator);
        match &name {
            b"MSH" | b"BHS" | b"FHS" if declares_delimiters(rest) => Self::Header(name),
            b"BTS" | b"FTS" if has_fields || rest.trim_ascii().is_empty() => Self::Trailer(name),
            _ if has_fields && name.iter().all(u8::is_ascii_alphanumeric) => Self::Segment,
            _ => Self::Other,
        }
    }
}

pub(crate) fn is_header(line: &[u8]) -> bool {
    matches!(Line::of(without_padding(line).0, b'|'), Line::Header(_))
}

/// Tells a header from a line of free text that happens to begin with the same three letters.
fn declares_delimiters(after_name: &[u8]) -> bool {
    let may_delimit = |byte: &u8| !byte.is_ascii_alphanumeric() && !matches!(byte, b' ' | b'\r' | b'\n');
    match after_name {
        [b'|', ..] => true,
        [field, component, repetition, escape, ..] => {
            field.is_ascii()
                && [field, component, repetition, escape].into_iter().all(may_delimit)
                && field != component
                && (component != repetition || repetition != escape)
        }
        _ => false,
    }
}

pub(crate) fn is_padding(byte: u8) -> bool {
    // 0x1A is the end-of-file mark that some Windows programs still write.
    matches!(byte, 0 | b'\t' | b'\n' | 0x0B | 0x0C | b'\r' | 0x1A | 0x1C | b' ')
}

fn without_padding(mut line: &[u8]) -> (&[u8], bool) {
    let mut has_bom = false;
    loop {
        line = match (line.strip_prefix(UTF8_BOM), line) {
            (Some(rest), _) => {
                has_bom = true;
                rest
            }
            (None, [first, rest @ ..]) if is_padding(*first) => rest,
            _ => return (line, has_bom),
        };
    }
}

fn drop_framing(message: &mut Vec<u8>) {
    let padding = message.iter().rev().take_while(|byte| is_padding(**byte)).count();
    let content = message.len() - padding;
    if let Some(marker) = message.iter().skip(content).position(|byte| *byte == 0x1C) {
        message.truncate(content + marker);
    }
}

fn head(bytes: &[u8]) -> Vec<u8> {
    bytes.get(..HEAD_BYTES).unwrap_or(bytes).to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(bytes: &[u8]) -> (Vec<Part>, Splitter) {
        let mut splitter = Splitter::new(64);
        let mut parts = splitter.push(bytes);
        parts.extend(splitter.finish());
        (parts, splitter)
    }

    fn message(text: &str) -> Part {
        Part::Message(text.into())
    }

    #[test]
    fn a_batch_gives_its_messages_and_a_wrong_count_is_only_noted() {
        let (parts, splitter) = split(b"FHS|^~\\&\rBHS|^~\\&\rMSH|1\rPID|\rMSH|2\rBTS|7\rFTS|1\r");
        assert_eq!(parts, [message("MSH|1\rPID|\r"), message("MSH|2\r")]);
        assert!(splitter.wrapping().miscounted && splitter.wrapping().file_header.is_some());
        assert!(!split(b"MSH|1\rBTS|1").1.wrapping().miscounted);
    }

    #[test]
    fn mllp_bytes_left_in_a_file_are_dropped() {
        let (parts, _) = split(b"\x0BMSH|1\r\x1C\r\x0BMSH|2\x1C\x0Bmsh|3\x1C\r\n");
        assert_eq!(parts, [message("MSH|1\r"), message("MSH|2"), message("msh|3")]);
    }

    #[test]
    fn the_letters_of_a_header_in_free_text_start_no_message() {
        let text = "MSH|1\rNTE|see MSH|2\nMSH is a hormone\nMSH: high\nMSH--->";
        assert_eq!(split(text.as_bytes()).0.len(), 1);
    }

    #[test]
    fn a_message_over_the_limit_spoils_no_other() {
        let text = format!("MSH|1\rOBX|{}\rMSH|2", "x".repeat(100_000));
        assert_eq!(split(text.as_bytes()).0, [Part::TooLarge(b"MSH|1\r".into()), message("MSH|2")]);
        let at_the_limit = format!("MSH|{}", "x".repeat(60));
        assert_eq!(split(at_the_limit.as_bytes()).0, [message(&at_the_limit)]);
    }

    #[test]
    fn segments_without_a_header_are_reported_and_a_title_is_not() {
        assert_eq!(split(b"PID|1\rPV1|1\rMSH|2").0, [Part::Headless, message("MSH|2")]);
        assert_eq!(split(b"# exported today\nMSH|2").0, [message("MSH|2")]);
        assert_eq!(split(b"hello").0, [Part::Headless]);
        assert_eq!(split(b"").0, [Part::Headless]);
    }

    #[test]
    fn utf16_becomes_utf8() {
        for text in ["\u{FEFF}MSH|é", "MSH|é"] {
            for unit_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
                let (parts, splitter) = split(&text.encode_utf16().flat_map(unit_bytes).collect::<Vec<_>>());
                assert_eq!(parts, [message("MSH|é")]);
                assert!(splitter.is_marked_utf8());
            }
        }
    }
}
