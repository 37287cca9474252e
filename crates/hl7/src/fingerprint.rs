//! Recognising a message that was sent again.

use wardbell_domain::ids::SourceId;
use wardbell_domain::secret::digest_of_parts;

use crate::events::is_timed_by_its_header;
use crate::message::Message;

/// Equal for the same source and the same content, control id included, apart from MSH-7, which a
/// resend may renew. Where MSH-7 is the only event time it counts: a doubled alert is better than a lost one.
pub fn fingerprint(source: SourceId, message: &Message) -> [u8; 16] {
    let ignored = if is_timed_by_its_header(message) { None } else { Some(6) };
    let fields = message.header().text.split(message.delimiters.field).enumerate();
    let header = fields.filter(|(position, _)| Some(*position) != ignored).map(|(_, field)| field);
    let content =
        header.chain(["\r"]).chain(message.segments().skip(1).map(|segment| segment.text.trim_end()));
    digest_of_parts(content.map(str::as_bytes).chain([source.0.as_bytes().as_slice()]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::parse;

    fn of(built_at: &str, control_id: &str, rest: &str) -> [u8; 16] {
        let source = "00000000-0000-0000-0000-000000000001".parse().unwrap();
        fingerprint(source, &parse(&format!("MSH|^~\\&|||||{built_at}||ADT^A08|{control_id}\r{rest}")))
    }

    #[test]
    fn a_resend_may_have_a_new_header_time_and_other_line_ends() {
        assert_eq!(of("2026", "1", "EVN||2025\rPID|||7"), of("2027", "1", "EVN||2025\r\nPID|||7\r\n"));
    }

    #[test]
    fn a_reused_control_id_with_other_content_is_a_new_message() {
        assert_ne!(of("2026", "1", "EVN||2025\rPID|||7"), of("2026", "1", "EVN||2025\rPID|||8"));
        assert_ne!(of("2026", "1", "EVN||2025"), of("2026", "2", "EVN||2025"));
    }

    #[test]
    fn the_header_time_counts_when_it_is_the_only_one() {
        assert_ne!(of("2026", "1", "PID|||7"), of("2027", "1", "PID|||7"));
    }
}
