//! The real binary on a private cluster, and PostgreSQL's own floor on the same.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio_postgres::{Client, NoTls};
use wardbell_store::cluster::{PrivateCluster, Programs};

use crate::load::Load;
use crate::processors::Ticks;

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub struct Service {
    process: Process,
    cluster: PrivateCluster,
    folder: TempDir,
    http: reqwest::Client,
    url: String,
    pub mllp: String,
}

fn wardbell(folder: &TempDir, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wardbell"));
    command
        .env_remove("DATABASE_URL")
        .env_remove("WARDBELL_DATABASE_URL")
        .args(arguments)
        .arg("--data-dir")
        .arg(folder.path());
    command.stdout(Stdio::null());
    command
}

impl Service {
    pub async fn start(role: &str, callback: &str) -> Result<Self> {
        let folder = TempDir::new()?;
        let flags = "serve --http 127.0.0.1:0 --mllp 127.0.0.1:0 --allow-callback-net 127.0.0.1 --log warn";
        let process =
            Process(wardbell(&folder, &Vec::from_iter(flags.split(' '))).args(["--role", role]).spawn()?);
        let cluster = PrivateCluster::attach(folder.path()).await?;
        let read = |name| anyhow::Ok(serde_json::from_slice::<Value>(&fs::read(folder.path().join(name))?)?);
        while read("addresses.json").is_err() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let (addresses, credentials, http) = (
            read("addresses.json")?,
            read("credentials.json")?,
            reqwest::Client::builder().no_proxy().build()?,
        );
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let url = format!("http://{}", text(&addresses["http"]));
        let login = http.get(format!("{url}/auth")).header("client-id", text(&credentials["client_id"]));
        let token =
            login.header("client-secret", text(&credentials["client_secret"])).send().await?.text().await?;
        let body = json!({"notification_type": "hl7v2", "callback_url": callback});
        http.post(format!("{url}/v1/notifications"))
            .bearer_auth(token)
            .json(&body)
            .send()
            .await?
            .error_for_status()?;
        Ok(Self { process, cluster, folder, http, url, mllp: text(&addresses["mllp"]) })
    }

    /// And lets the database do the upkeep that a night would.
    pub async fn subscribe(&self, load: &Load, patients: usize) -> Result<()> {
        let roster = self.folder.path().join("roster.csv");
        load.write_roster(&roster, patients)?;
        ensure!(wardbell(&self.folder, &["import"]).arg(roster).status()?.success(), "the import failed");
        let session = self.session().await?;
        session.batch_execute("VACUUM ANALYZE patients").await?;
        Ok(session.batch_execute("CHECKPOINT").await?)
    }

    pub async fn session(&self) -> Result<Client> {
        let (client, connection) = tokio_postgres::connect(&self.cluster.url("postgres"), NoTls).await?;
        tokio::spawn(connection);
        Ok(client)
    }

    pub async fn metric(&self, name: &str) -> Result<f64> {
        let metrics = self.http.get(format!("{}/metrics", self.url)).send().await?.text().await?;
        let value = metrics
            .lines()
            .find_map(|line| line.strip_prefix("wardbell_")?.strip_prefix(name)?.strip_prefix(' '));
        Ok(value.unwrap_or("0").parse()?)
    }

    pub async fn processed(&self) -> Result<usize> {
        Ok(self.metric(r#"messages_processed_total{status="processed"}"#).await? as usize)
    }

    /// Until every message is processed and every webhook delivered.
    pub async fn drain(&self) -> Result<()> {
        let session = self.session().await?;
        while self.processed().await?
            < self.metric(r#"messages_received_total{outcome="stored"}"#).await? as usize
            || session
                .query_opt(
                    "SELECT FROM deliveries WHERE due_at IS NOT NULL ORDER BY destination_id, due_at LIMIT 1",
                    &[],
                )
                .await?
                .is_some()
        {
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
        Ok(())
    }

    pub fn ticks(&self) -> Result<Ticks> {
        Ticks::now(self.process.0.id())
    }

    pub async fn bytes_stored(&self) -> Result<usize> {
        let size =
            self.session().await?.query_one("SELECT pg_database_size(current_database())", &[]).await?;
        Ok(size.get::<_, i64>(0).try_into()?)
    }

    /// `VmRSS` for now, or `VmHWM` for the most since the last call.
    pub fn megabytes(&self, measure: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let kibibytes = status
            .split_once(measure)
            .and_then(|(_, rest)| rest.split_whitespace().nth(1))
            .context("no such measure")?;
        fs::write(format!("/proc/{}/clear_refs", self.process.0.id()), "5")?;
        Ok(kibibytes.parse::<f64>()? * 1024.0 / 1e6)
    }

    /// Commits a second of single rows of 1 KB.
    pub async fn floor(&self, connections: usize, length: Duration) -> Result<f64> {
        let (session, script) = (self.session().await?, self.folder.path().join("floor.sql"));
        session.batch_execute("CREATE TABLE floor (id bigserial PRIMARY KEY, body text)").await?;
        fs::write(&script, "INSERT INTO floor (body) VALUES (repeat('x', 1024));")?;
        let mut pgbench = Command::new(Programs::client("pgbench", 15).context("pgbench is not installed")?);
        pgbench.args([
            "-n",
            "-M",
            "prepared",
            "-j",
            "2",
            "-c",
            &connections.to_string(),
            "-T",
            &length.as_secs().to_string(),
            "-f",
        ]);
        let report =
            String::from_utf8(pgbench.arg(script).arg(self.cluster.url("postgres")).output()?.stdout)?;
        session.batch_execute("DROP TABLE floor; CHECKPOINT").await?;
        Ok(report
            .split_once("tps = ")
            .and_then(|(_, rest)| rest.split(' ').next())
            .context("pgbench gave no rate")?
            .parse()?)
    }
}
