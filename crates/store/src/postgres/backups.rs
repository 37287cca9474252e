//! Backups, through PostgreSQL's own programs.

use std::fs::File;
use std::process::Stdio;

use diesel::dsl::sql;
use diesel::sql_types::{Bool, Integer};
use diesel_async::RunQueryDsl;

use crate::cluster::Programs;
use crate::{Database, Error, Result};

impl Database {
    /// Of one moment, while the service goes on.
    pub async fn back_up(&self, to: File) -> Result<()> {
        self.run("pg_dump", &["--format=custom"], Stdio::null(), to.into()).await
    }

    /// All of it or nothing, and only into a database that has no tables of ours.
    pub async fn restore(&self, from: File) -> Result<()> {
        let is_in_use = diesel::select(sql::<Bool>("to_regclass('installation') IS NOT NULL"));
        if is_in_use.get_result(&mut self.connection().await?).await? {
            return Err(Error::Backup(
                "the database is not empty: restore into a new one, or a new --data-dir".into(),
            ));
        }
        // The empty name is what makes it connect, by the variables.
        self.run(
            "pg_restore",
            &["--single-transaction", "--no-owner", "--no-privileges", "--dbname="],
            from.into(),
            Stdio::null(),
        )
        .await
    }

    async fn run(&self, program: &str, arguments: &[&str], input: Stdio, output: Stdio) -> Result<()> {
        let version = diesel::select(sql::<Integer>("current_setting('server_version_num')::int / 10000"));
        let version: i32 = version.get_result(&mut self.connection().await?).await?;
        let missing =
            || Error::Backup(format!("{program} of PostgreSQL {version} or later is not installed"));
        let mut command = tokio::process::Command::new(
            Programs::client(program, version.unsigned_abs()).ok_or_else(missing)?,
        );
        command
            .args(arguments)
            .arg("--no-password")
            .envs(self.address.variables())
            .stdin(input)
            .stdout(output)
            .stderr(Stdio::piped());
        let ended = async { command.spawn()?.wait_with_output().await }
            .await
            .map_err(|cause| Error::Backup(format!("cannot run {program}: {cause}")))?;
        ended
            .status
            .success()
            .then_some(())
            .ok_or_else(|| Error::Backup(String::from_utf8_lossy(&ended.stderr).trim().into()))
    }
}
