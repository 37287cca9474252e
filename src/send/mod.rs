//! `wardbell send`.

mod mllp_client;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
pub use mllp_client::{MllpClient, ReceiverFlags, Receiving};
use wardbell_domain::text::UTF8_BOM;
use wardbell_hl7::ack;

use crate::hl7_files::Hl7File;
use crate::output::print;
use crate::serve::MessageLimit;

#[derive(Args)]
pub struct Arguments {
    /// Files of HL7 v2 messages or batches. `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    receiver: ReceiverFlags,
    /// How long to wait for each acknowledgement
    #[arg(long, env = "WARDBELL_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    timeout: Duration,
    #[command(flatten)]
    limit: MessageLimit,
}

#[derive(Default)]
struct Tally {
    accepted: usize,
    refused: usize,
    unsent: usize,
    by_code: BTreeMap<String, usize>,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    // A mistyped name is found before anything is sent.
    arguments.files.iter().try_for_each(|path| Hl7File::open(path, 0).map(drop))?;
    let (mut client, mut tally) =
        (MllpClient::new(arguments.receiver.read()?, arguments.timeout), Tally::default());
    let outcome = send_all(&arguments, &mut client, &mut tally).await;
    let Tally { accepted, refused, unsent, by_code } = tally;
    let codes: Vec<_> = by_code.iter().map(|(code, count)| format!("{count} {code}")).collect();
    let codes = if codes.is_empty() { String::new() } else { format!(" ({})", codes.join(", ")) };
    print(format_args!("{} sent: {accepted} accepted, {refused} refused{codes}", accepted + refused))?;
    outcome?;
    ensure!(refused + unsent == 0, "{refused} refused and {unsent} not sent; the causes are above");
    Ok(())
}

async fn send_all(arguments: &Arguments, client: &mut MllpClient, tally: &mut Tally) -> Result<()> {
    for path in &arguments.files {
        let (mut file, mut number) = (Hl7File::open(path, arguments.limit.max_message_size)?, 0);
        while let Some(read) = file.next(None)? {
            number += 1;
            let place = format!("{}, message {number}", path.display());
            match read {
                Ok((message, _)) if ack::is_ack(&message) => {
                    eprintln!("{place}: skipped, since it is an acknowledgement")
                }
                Ok((message, bytes)) => {
                    // The mark stood once at the head of the file, and speaks for every message in it.
                    let mark = if file.is_marked_utf8() && !bytes.is_ascii() { UTF8_BOM } else { &[] };
                    let exchange = client.exchange(&[mark, &bytes].concat(), message.control_id()).await;
                    let answer = exchange.with_context(|| {
                        format!("{place} was not acknowledged, nor anything sent after it")
                    })?;
                    if answer.is_positive() {
                        tally.accepted += 1;
                    } else {
                        tally.refused += 1;
                        eprintln!(
                            "{place}: {}, {}",
                            answer.code,
                            answer.cause.as_deref().unwrap_or("with no cause given")
                        );
                    }
                    *tally.by_code.entry(answer.code).or_default() += 1;
                }
                Err(refused) => {
                    tally.unsent += 1;
                    eprintln!("{place}: not sent: {}", refused.cause);
                }
            }
        }
    }
    Ok(())
}
