//! `wardbell audit`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde::Deserialize;
use serde_json::json;
use uuid::Uuid;
use wardbell_domain::chain::Link;
use wardbell_store::Database;
use wardbell_store::audit::{self, Action as Audited, OPERATORS_LOG, Subject, chains};

use super::StorageFlags;
use crate::output::print;

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    storage: StorageFlags,
}

#[derive(Subcommand)]
enum Action {
    /// Check that no entry has been changed, deleted or added by anybody but the service
    Verify {
        /// An earlier export, which also shows if the whole log was put back to an earlier day
        #[arg(long, value_name = "FILE")]
        against: Option<PathBuf>,
    },
    /// Print each entry as a line of JSON
    Export {
        #[arg(long, alias = "organization", value_name = "ID")]
        organization_id: Option<Uuid>,
    },
}

pub async fn run(Arguments { action, storage }: Arguments) -> Result<()> {
    let storage = storage.or_usual_variable().unlocked().await?;
    match action {
        Action::Verify { against } => verify(&storage.database, against.as_deref()).await,
        Action::Export { organization_id } => export(&storage.database, organization_id).await,
    }
}

async fn verify(database: &Database, against: Option<&Path>) -> Result<()> {
    let witnessed = against
        .map(|path| last_links(path).with_context(|| format!("cannot read the export {}", path.display())))
        .transpose()?;
    let found = chains::verify(database, &witnessed.unwrap_or_default()).await?;
    found.findings.iter().try_for_each(print)?;
    ensure!(found.findings.is_empty(), "the audit log has been tampered with");
    Ok(print(format_args!("The audit log is intact: {} entries.", found.entries))?)
}

/// Each chain's last, whose MAC covers all before it.
fn last_links(export: &Path) -> Result<Vec<(i16, Link)>> {
    #[derive(Deserialize)]
    struct Line {
        chain: i16,
        position: i64,
        mac: String,
    }
    let mut last: BTreeMap<_, Link> = BTreeMap::new();
    for (number, line) in (1..).zip(BufReader::new(File::open(export)?).lines()) {
        let line = line?;
        let Some(line) = Some(line.trim_start_matches('\u{FEFF}').trim()).filter(|line| !line.is_empty())
        else {
            continue;
        };
        let Line { chain, position, mac } =
            serde_json::from_str(line).with_context(|| format!("line {number} is not an entry"))?;
        if last.get(&chain).is_none_or(|known| known.position < position) {
            last.insert(chain, Link { position, mac: hex::decode(mac)? });
        }
    }
    Ok(Vec::from_iter(last))
}

async fn export(database: &Database, only: Option<Uuid>) -> Result<()> {
    let (mut connection, mut last) = (database.connection().await?, None);
    audit::record(
        &mut connection,
        OPERATORS_LOG,
        None,
        Audited::ExportAudit,
        &[Subject::default()],
        chrono::Utc::now(),
    )
    .await?;
    loop {
        let mut entries = audit::export(&mut connection, only.map(Into::into), last.as_ref()).await?;
        for entry in &entries {
            let (mut line, Link { position, mac }) = (json!(entry.content), entry.link());
            (line["chain"], line["position"], line["mac"]) =
                (entry.chain.into(), position.into(), hex::encode(mac).into());
            print(line)?;
        }
        last = entries.pop();
        if last.is_none() {
            return Ok(());
        }
    }
}
