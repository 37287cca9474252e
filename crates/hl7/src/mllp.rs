//! MLLP framing: byte 0x0B, the content, then 0x1C 0x0D.

use crate::splitting::is_header;

const START: u8 = 0x0B;
const END: u8 = 0x1C;

pub fn frame(content: &[u8]) -> Vec<u8> {
    [&[START], content, &[END, b'\r']].concat()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    /// A frame begins. If one was open, it was cut short.
    Start,
    Content(Vec<u8>),
    End,
}

/// Finds frames in a stream that may be split anywhere. It hands their content on as it comes and
/// holds back a few bytes at most, so a frame of any size costs no memory here.
#[derive(Debug, Default)]
pub struct Deframer {
    in_frame: bool,
    /// A marker byte inside a frame, and what has come since, until it is clear whether it is content.
    undecided: Vec<u8>,
}

impl Deframer {
    pub fn in_frame(&self) -> bool {
        self.in_frame
    }

    pub fn push(&mut self, bytes: &[u8]) -> Vec<Piece> {
        let mut input = std::mem::take(&mut self.undecided);
        input.extend_from_slice(bytes);
        let mut pieces = Vec::new();
        let mut rest = input.as_slice();
        loop {
            let is_marker = |byte: &u8| *byte == START || (self.in_frame && *byte == END);
            let (before, from_marker) = rest.split_at(rest.iter().position(is_marker).unwrap_or(rest.len()));
            if self.in_frame {
                add_content(&mut pieces, before);
            }
            rest = match from_marker {
                [] => return pieces,
                [START, after @ ..] if !self.in_frame || begins_with_header(after) == Some(true) => {
                    self.in_frame = true;
                    pieces.push(Piece::Start);
                    after
                }
                [END, b'\r' | b'\n', after @ ..] => {
                    self.in_frame = false;
                    pieces.push(Piece::End);
                    after
                }
                [marker, after @ ..]
                    if after.is_empty() || (*marker == START && begins_with_header(after).is_none()) =>
                {
                    self.undecided = from_marker.to_vec();
                    return pieces;
                }
                // Word processors use 0x0B as a line break, so it turns up in pasted notes.
                [marker, after @ ..] => {
                    add_content(&mut pieces, &[*marker]);
                    after
                }
            };
        }
    }
}

/// None until more has come. The frame's end settles it, so a whole frame never waits.
fn begins_with_header(bytes: &[u8]) -> Option<bool> {
    const LOOKS_AHEAD: usize = 32;
    let ahead = bytes.get(..LOOKS_AHEAD).unwrap_or(bytes);
    let marker = ahead.iter().position(|byte| [START, END].contains(byte));
    let is_a_header = is_header(ahead.split_at(marker.unwrap_or(ahead.len())).0);
    (is_a_header || marker.is_some() || ahead.len() == LOOKS_AHEAD).then_some(is_a_header)
}

fn add_content(pieces: &mut Vec<Piece>, bytes: &[u8]) {
    match pieces.last_mut() {
        Some(Piece::Content(content)) => content.extend_from_slice(bytes),
        _ if bytes.is_empty() => {}
        _ => pieces.push(Piece::Content(bytes.to_vec())),
    }
}

#[cfg(test)]
pub(crate) fn whole_frames<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let (mut deframer, mut frames, mut open) = (Deframer::default(), Vec::new(), Vec::new());
    for piece in chunks.into_iter().flat_map(|chunk| deframer.push(chunk)) {
        match piece {
            Piece::Start => open.clear(),
            Piece::Content(bytes) => open.extend(bytes),
            Piece::End => frames.push(std::mem::take(&mut open)),
        }
    }
    frames
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_lies_outside_a_frame_is_skipped() {
        let stream: &[u8] = b"\0\r\n\xEF\xBB\xBF\x0Bone\x1C\r\n\x1C\r\0\x0Btwo\x1C\r\x0Bcut";
        assert_eq!(whole_frames([stream]), [b"one", b"two"]);
    }

    #[test]
    fn a_frame_that_starts_again_drops_the_one_cut_short() {
        for whole in ["MSH|whole", "msh|whole", "MSH#^~\\&#", "\r\nMSH|whole", "\u{FEFF} BHS|whole"] {
            let stream = [b"\x0BMSH|cut".as_slice(), &frame(whole.as_bytes())].concat();
            assert_eq!(whole_frames([stream.as_slice()]), [whole.as_bytes()]);
            assert_eq!(whole_frames(stream.chunks(1)), [whole.as_bytes()]);
        }
    }

    #[test]
    fn marker_bytes_in_free_text_are_content() {
        assert_eq!(whole_frames([b"\x0Ba\x0BMb\x1Cc\x0B\x1C\r".as_slice()]), [b"a\x0BMb\x1Cc\x0B"]);
    }
}
