//! What must hold for any bytes at all.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use wardbell_domain::alerting::ALERTING_TRIGGERS;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::SourceId;
use wardbell_domain::patient::Demographics;

use crate::ack::{self, Acknowledgement, Refusal};
use crate::charset::{Charset, Hints};
use crate::delimiters::Delimiters;
use crate::escapes::{escape, unescape};
use crate::splitting::{Part, Splitter};
use crate::{Message, Zones, events, fingerprint, mllp, samples, writing};

/// Random bytes alone would hardly ever get past the first line, so most pieces are ones that mean something.
fn hostile_bytes() -> impl Strategy<Value = Vec<u8>> {
    let words = "MSH|^~\\&|||||||ADT^A01|,MSH|^~\\&|||||||ADT^A17|,MSH,MSH|,BHS|,FHS|,BTS|,FTS,\rPID|||,\rPV1||,\rEVN||,\rMRG|,\
        \rDG1|||,\r,\n,\x0B,\x1C,\x1C\r,|,||||,^,~,\\,&,\"\",\\X,\\F\\,2026,0302,-,+,.,T,é,\u{FEFF},\0,8859/2, ";
    let piece = prop_oneof![
        6 => prop::sample::select(words.split(',').map(|word| word.as_bytes().to_vec()).collect::<Vec<_>>()),
        1 => prop::collection::vec(any::<u8>(), 1..4),
    ];
    prop::collection::vec(piece, 0..60).prop_map(|pieces| pieces.concat())
}

fn chunks<'a>(mut bytes: &'a [u8], sizes: &[usize]) -> Vec<&'a [u8]> {
    let mut chunks = Vec::new();
    for size in sizes {
        let (chunk, rest) = bytes.split_at(bytes.len().min(*size));
        chunks.push(chunk);
        bytes = rest;
    }
    chunks.push(bytes);
    chunks
}

fn split<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> Vec<Part> {
    let mut splitter = Splitter::new(120);
    let mut parts: Vec<_> = chunks.into_iter().flat_map(|chunk| splitter.push(chunk)).collect();
    parts.extend(splitter.finish());
    parts
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_split_of_a_stream_gives_the_same_frames_and_messages(
        bytes in hostile_bytes(),
        sizes in prop::collection::vec(0..9_usize, 0..80),
    ) {
        prop_assert_eq!(mllp::whole_frames(chunks(&bytes, &sizes)), mllp::whole_frames([bytes.as_slice()]));
        prop_assert_eq!(split(chunks(&bytes, &sizes)), split([bytes.as_slice()]));
    }

    #[test]
    fn no_bytes_cause_a_panic_and_every_message_gets_a_readable_answer(bytes in hostile_bytes()) {
        for part in split([bytes.as_slice()]) {
            let (Part::Message(bytes) | Part::TooLarge(bytes)) = part else { continue };
            let charset = Charset::of(&bytes, Hints::default());
            let Ok(message) = Message::parse(&bytes, charset) else { continue };
            let _ = events::read(&message, Zones::UTC, Moment::UNIX_EPOCH);
            let _ = (events::mrns(&message), fingerprint(SourceId::generate(), &message));
            for answer in ack::answers(&message, Some(Refusal::NoType), false, Moment::UNIX_EPOCH) {
                prop_assert_eq!(mllp::whole_frames([mllp::frame(&answer).as_slice()]), [answer.clone()]);
                let read = Acknowledgement::read(&Message::parse(&answer, charset).unwrap());
                prop_assert!(read.is_some_and(|read| !read.is_positive()));
            }
        }
    }

    #[test]
    fn escaping_loses_nothing(text in any::<String>()) {
        prop_assert_eq!(unescape(&escape(&text, &Delimiters::USUAL), &Delimiters::USUAL, Charset::UTF8).into_owned(), text);
    }

    #[test]
    fn a_written_event_reads_back_the_same(
        trigger in prop::sample::select(ALERTING_TRIGGERS.to_vec()),
        name in "[a-zé][a-zé|^~&\\\\\r\n ]{0,12}[a-z]",
    ) {
        let patient = Demographics { family_name: name.clone(), address_city: name.clone(), ..Demographics::default() };
        let event = samples::event(trigger, &name, &patient, None, "2026-03-02T14:05:09Z".parse().unwrap());
        let message = Message::parse(writing::message(&event).as_bytes(), Charset::UTF8).unwrap();
        let mut read = events::read(&message, Zones::UTC, Moment::UNIX_EPOCH).unwrap();
        // The attending doctor is read a second time, among the particulars.
        read[0].particulars.clinicians.clear();
        prop_assert_eq!(read, vec![event]);
    }
}
