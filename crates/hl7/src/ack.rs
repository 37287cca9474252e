//! Acknowledgements: writing ours, and reading another system's.

use thiserror::Error;
use wardbell_domain::clock::Moment;

use crate::charset::Charset;
use crate::delimiters::Delimiters;
use crate::escapes::escape;
use crate::message::{Message, Unreadable};
use crate::splitting::Wrapping;
use crate::timestamp;

/// Why a message is not stored. The text goes to the sender, so it holds no patient details.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Refusal {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error("MSH-9, the message type, is empty")]
    NoType,
    #[error("two messages are run together: the second MSH must begin a line")]
    RunTogether,
    #[error("the message is over the size limit of {0} bytes")]
    MessageTooLarge(usize),
    #[error("the batch is over the size limit of {0} bytes, and what follows that point was not stored")]
    BatchTooLarge(u64),
}

impl Refusal {
    /// The field at fault, and the error's code and name in HL7 table 0357.
    fn classify(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Unreadable(_) | Self::RunTogether => ("1", "100", "Segment sequence error"),
            Self::NoType => ("9", "101", "Required field missing"),
            Self::MessageTooLarge(_) | Self::BatchTooLarge(_) => ("", "207", "Application internal error"),
        }
    }
}

/// The acknowledgements that a message is owed, each as its bytes. `strict` is the source's `strict_acks`.
pub fn answers(message: &Message, refusal: Option<Refusal>, strict: bool, now: Moment) -> Vec<Vec<u8>> {
    if is_ack(message) {
        return Vec::new();
    }
    let (commit, application) = if refusal.is_none() { ("CA", "AA") } else { ("CR", "AR") };
    let asked =
        [15, 16].map(|number| message.header().field(number).text().map(|when| when.to_ascii_uppercase()));
    let is_wanted = |when: &Option<String>| match when.as_deref() {
        Some("AL") => true,
        Some("ER") => refusal.is_some(),
        Some("SU") => refusal.is_none(),
        _ => false,
    };
    let codes = match &asked {
        [None, None] => vec![application],
        _ if strict => [commit, application]
            .into_iter()
            .zip(&asked)
            .filter(|(_, w)| is_wanted(w))
            .map(|(c, _)| c)
            .collect(),
        // Senders fill these fields by habit, and then wait for exactly one answer.
        [Some(when), _] if when == "AL" => vec![commit],
        _ => vec![application],
    };
    codes.into_iter().map(|code| write(Some(message), code, refusal, now)).collect()
}

/// Refuses what has no header to answer to.
pub fn refuse_unread(refusal: Refusal, now: Moment) -> Vec<u8> {
    write(None, "AR", Some(refusal), now)
}

pub fn is_ack(message: &Message) -> bool {
    message.kind().as_deref() == Some("ACK")
}

fn write(message: Option<&Message>, code: &str, refusal: Option<Refusal>, now: Moment) -> Vec<u8> {
    let delimiters = message.map_or(Delimiters::USUAL, |message| message.delimiters);
    let their = |number| message.map_or("", |message| message.header().field(number).echo());
    let their_or =
        |number, usual| Some(their(number)).filter(|field| !field.trim().is_empty()).unwrap_or(usual);
    let version = release(their_or(12, "2.5.1"));
    let components = |parts: &[&str]| join(parts, delimiters.component);
    let trigger =
        message.and_then(Message::trigger).map(|trigger| escape(&trigger, &delimiters)).unwrap_or_default();
    let cause = refusal.map(|refusal| escape(&refusal.to_string(), &delimiters)).unwrap_or_default();

    let kind = components(&["ACK", &trigger, if version >= 4 { "ACK" } else { "" }]);
    let (encoding, time, id) = (delimiters.encoding_characters(), timestamp::write(now), control_id());
    let mut header = vec!["MSH", &encoding, their(5), their(6), their(3), their(4), &time, "", &kind, &id];
    header.extend([their_or(11, "P"), their_or(12, "2.5.1"), "", "", "", "", "", their(18)]);
    let mut text = segment(&header, &delimiters) + &segment(&["MSA", code, their(10), &cause], &delimiters);
    if let Some((field, number, name)) = refusal.map(Refusal::classify) {
        let error = if version >= 5 {
            let (place, error) = (components(&["MSH", "1", field]), components(&[number, name, "HL70357"]));
            segment(&["ERR", "", &place, &error, "E", "", "", "", &cause], &delimiters)
        } else {
            let error = join(&[number, &cause, "HL70357"], delimiters.subcomponent);
            segment(&["ERR", &components(&["MSH", "1", field, &error])], &delimiters)
        };
        text.push_str(&error);
    }
    message.map_or(Charset::UTF8, |message| message.charset).encode(&text).into_owned()
}

/// The 5 of `2.5.1`. What cannot be read is taken to be recent.
fn release(version: &str) -> u32 {
    let digit = version.trim().strip_prefix("2.").and_then(|rest| rest.chars().next()?.to_digit(10));
    digit.unwrap_or(5)
}

/// Twenty characters, the most that MSH-10 holds before 2.7.
pub(crate) fn control_id() -> String {
    hex::encode_upper(rand::random::<[u8; 10]>())
}

/// Leaves out trailing empty parts, as senders do.
pub(crate) fn join(parts: &[&str], delimiter: char) -> String {
    parts.join(delimiter.encode_utf8(&mut [0; 4])).trim_end_matches(delimiter).to_owned()
}

fn segment(fields: &[&str], delimiters: &Delimiters) -> String {
    // MSA-2 is required, so its place stays even when it is empty.
    let text = join(fields, delimiters.field);
    let empty_msa_2 =
        fields.first() == Some(&"MSA") && !text.get(4..).unwrap_or_default().contains(delimiters.field);
    text.chars().chain(empty_msa_2.then_some(delimiters.field)).chain(['\r']).collect()
}

/// Wraps acknowledgements as one batch, inside a file if the sender used one.
pub fn batch(wrapping: &Wrapping, acks: &[Vec<u8>], now: Moment) -> Vec<u8> {
    let parse = |header: &Option<Vec<u8>>| Message::parse(header.as_deref()?, Charset::UTF8).ok();
    let (file, batch) = (parse(&wrapping.file_header), parse(&wrapping.batch_header));
    let delimiters = batch.as_ref().or(file.as_ref()).map_or(Delimiters::USUAL, |header| header.delimiters);
    let header = |name, theirs: Option<&Message>| {
        let their = |number| theirs.map_or("", |theirs| theirs.header().field(number).echo());
        let (encoding, time, id) = (delimiters.encoding_characters(), timestamp::write(now), control_id());
        segment(
            &[name, &encoding, their(5), their(6), their(3), their(4), &time, "", "", "", &id, their(11)],
            &delimiters,
        )
    };
    let warning =
        if wrapping.miscounted { "Warning: BTS-1 did not match the number of messages" } else { "" };
    let mut opening = header("BHS", batch.as_ref());
    let mut closing = segment(&["BTS", &acks.len().to_string(), &escape(warning, &delimiters)], &delimiters);
    if file.is_some() {
        opening.insert_str(0, &header("FHS", file.as_ref()));
        closing.push_str(&segment(&["FTS", "1"], &delimiters));
    }
    opening.bytes().chain(acks.iter().flatten().copied()).chain(closing.bytes()).collect()
}

/// What a receiver answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Acknowledgement {
    pub code: String,
    pub control_id: Option<String>,
    pub cause: Option<String>,
}

impl Acknowledgement {
    pub fn read(message: &Message) -> Option<Self> {
        let (msa, err) = (message.segment("MSA"), message.segment("ERR"));
        Some(Self {
            code: msa.field(1).text()?.to_ascii_uppercase(),
            control_id: msa.field(2).text(),
            cause: msa
                .field(3)
                .text()
                .or_else(|| err.field(8).text())
                .or_else(|| err.field(3).component(2).text()),
        })
    }

    pub fn is_positive(&self) -> bool {
        matches!(self.code.as_str(), "AA" | "CA")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::parse;

    fn now() -> Moment {
        "2026-03-02T14:05:09Z".parse().unwrap()
    }

    fn answer(text: &str, refusal: Option<Refusal>) -> String {
        let ack = String::from_utf8(answers(&parse(text), refusal, false, now()).concat()).unwrap();
        ack.replace(&parse(&ack).control_id().unwrap(), "ID")
    }

    #[test]
    fn an_ack_mirrors_the_header_that_it_answers() {
        assert_eq!(
            answer("MSH#!@$%#APP#HERE!1.2#WB#THERE#2026##ADT!A01#00$F$7#T#2.5######8859/1", None),
            "MSH#!@$%#WB#THERE#APP#HERE!1.2#20260302140509+0000##ACK!A01!ACK#ID#T#2.5######8859/1\rMSA#AA#00$F$7\r"
        );
        assert!(answer("MSH|^~\\&|||||||ADT^A01||P|2.3", None).ends_with("|ACK^A01|ID|P|2.3\rMSA|AA|\r"));
    }

    #[test]
    fn a_refusal_names_its_cause_in_the_form_of_the_senders_version() {
        let err = |version| answer(&format!("MSH|^~\\&||||||||7|P|{version}"), Some(Refusal::NoType));
        assert!(err("2.5").ends_with(
            "ERR||MSH^1^9|101^Required field missing^HL70357|E||||MSH-9, the message type, is empty\r"
        ));
        assert!(err("2.3").ends_with("ERR|MSH^1^9^101&MSH-9, the message type, is empty&HL70357\r"));
    }

    fn codes(commit: &str, application: &str, refusal: Option<Refusal>, strict: bool) -> String {
        let message = parse(&format!("MSH|^~\\&|||||||ADT^A01|7|P|2.5|||{commit}|{application}"));
        let code =
            |ack: Vec<u8>| Acknowledgement::read(&Message::parse(&ack, Charset::UTF8).unwrap()).unwrap().code;
        answers(&message, refusal, strict, now()).into_iter().map(code).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn by_default_every_message_gets_exactly_one_answer() {
        assert_eq!(codes("AL", "AL", None, false), "CA");
        assert_eq!(codes("AL", "NE", Some(Refusal::NoType), false), "CR");
        assert_eq!(codes("NE", "NE", None, false), "AA");
        assert_eq!(codes("SU", "", Some(Refusal::NoType), false), "AR");
    }

    #[test]
    fn a_strict_source_gets_just_what_it_asks_for() {
        assert_eq!(codes("", "", None, true), "AA");
        assert_eq!(codes("AL", "AL", None, true), "CA AA");
        assert_eq!(codes("NE", "NE", None, true), "");
        assert_eq!(codes("ER", "SU", None, true), "AA");
        assert_eq!(codes("ER", "SU", Some(Refusal::NoType), true), "CR");
    }

    #[test]
    fn an_ack_is_never_answered() {
        assert!(answers(&parse("MSH|^~\\&|||||||ACK^A01|7"), None, false, now()).is_empty());
    }
}
