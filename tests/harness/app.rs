//! A running Wardbell.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::{NamedTempFile, TempDir};

use super::database::TestDatabase;
use super::{Ack, Adt, Caller, Feed, Value, eventually, json, merged, text};

/// The binary, with nothing from the environment to steer it.
pub fn wardbell(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wardbell"));
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("WARDBELL_") || name == "DATABASE_URL")
    {
        command.env_remove(name);
    }
    command.args(arguments);
    command
}

/// Killed when it is dropped.
pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let append = || File::options().append(true).open(log.path()).unwrap();
        Self { child: command.stdout(append()).stderr(append()).spawn().unwrap(), log }
    }

    pub fn serve(data_dir: &Path, flags: &[&str]) -> Self {
        let mut command =
            wardbell(&["serve", "--http", "127.0.0.1:0", "--mllp", "127.0.0.1:0", "--log", "debug"]);
        command
            .env("WARDBELL_LOG_FORMAT", "text")
            .args(flags)
            .arg("--data-dir")
            .arg(data_dir)
            .arg("--clock-offset-file")
            .arg(data_dir.join("clock"));
        Self::spawn(command)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// Returns the rest of the line.
    pub async fn says(&mut self, words: &str) -> String {
        eventually(words, async || {
            let (ended, log) = (self.child.try_wait().unwrap(), self.log());
            let rest = log.split_once(words).and_then(|(_, rest)| Some(rest.split_once('\n')?.0.to_owned()));
            assert!(rest.is_some() || ended.is_none(), "it ended without saying {words:?}");
            rest
        })
        .await
    }

    pub async fn signal(&mut self, signal: Signal) -> ExitStatus {
        kill(Pid::from_raw(self.child.id().try_into().unwrap()), signal).unwrap();
        eventually("the process to end", async || self.child.try_wait().unwrap()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            eprintln!("--- the log of process {}:\n{}", self.child.id(), self.log());
        }
    }
}

pub struct App {
    pub process: Process,
    pub url: String,
    pub mllp: String,
    pub credentials: Value,
    pub operator: Caller,
    /// The admin of the sandbox that the first start made, whose source takes MLLP from loopback.
    pub customer: Caller,
    flags: Vec<String>,
    pub folder: TempDir,
    pub database: Option<TestDatabase>,
}

impl App {
    pub async fn start() -> Self {
        Self::start_with(&[]).await
    }

    pub async fn start_with(flags: &[&str]) -> Self {
        let database = TestDatabase::create().await;
        let url = database.url();
        Self::start_on(
            Some(database),
            &[&["--database-url", &url, "--allow-callback-net", "127.0.0.1/32"], flags].concat(),
        )
        .await
    }

    pub async fn new_database() -> TestDatabase {
        TestDatabase::create().await
    }

    pub async fn start_on(database: Option<TestDatabase>, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let mut process = Process::serve(folder.path(), flags);
        let (url, mllp) = addresses(&mut process).await;
        let credentials = read_credentials(folder.path());
        let operator = Caller::with_token(&url, &text(&credentials["operator_token"]));
        let customer = Caller::log_in(&url, &credentials).await;
        let flags = flags.iter().map(ToString::to_string).collect();
        Self { process, url, mllp, credentials, operator, customer, flags, folder, database }
    }

    /// Starts it again as it was, on new ports. Tokens go on working.
    pub async fn restart(&mut self, more_flags: &[&str]) {
        let flags: Vec<_> = self.flags.iter().map(String::as_str).chain(more_flags.iter().copied()).collect();
        self.process = Process::serve(self.folder.path(), &flags);
        (self.url, self.mllp) = addresses(&mut self.process).await;
        self.credentials = read_credentials(self.folder.path());
        self.operator.url.clone_from(&self.url);
        self.customer.url.clone_from(&self.url);
    }

    /// Another process on the same database.
    pub async fn add_worker(&self) -> Process {
        let url = self.database.as_ref().unwrap().url();
        let mut worker = Process::serve(
            self.folder.path(),
            &["--role", "worker", "--database-url", &url, "--allow-callback-net", "127.0.0.1"],
        );
        worker.says("ready: ").await;
        worker
    }

    /// Moves the clock on, and logs the customer in again, since tokens expire by it.
    pub async fn pass_seconds(&mut self, seconds: i64) {
        let path = self.folder.path().join("clock");
        let before = fs::read_to_string(&path).map_or(0, |offset| offset.parse::<i64>().unwrap());
        fs::rename(self.file("clock.new", (before + seconds).to_string()), path).unwrap();
        self.customer.log_in_again().await;
    }

    /// Sets the clock, which goes on running.
    pub async fn set_clock(&mut self, time: &str) {
        let _ = fs::remove_file(self.folder.path().join("clock"));
        self.pass_seconds(
            (time.parse::<chrono::DateTime<chrono::Utc>>().unwrap() - chrono::Utc::now()).num_seconds(),
        )
        .await;
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// A command that finds this service through its data folder, which is also where it runs.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = wardbell(arguments);
        command
            .env("WARDBELL_DATA_DIR", self.folder.path())
            .env("WARDBELL_TO", &self.mllp)
            .envs(self.database.as_ref().map(|database| ("DATABASE_URL", database.url())))
            .current_dir(self.folder.path());
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Output {
        tokio::process::Command::from(self.command(arguments)).output().await.unwrap()
    }

    pub async fn feed(&self) -> Feed {
        Feed::connect(&self.mllp, "127.0.0.1").await
    }

    /// Sends through the starter source, and waits until the message has been processed.
    pub async fn report(&self, message: &Adt) -> Ack {
        let ack = self.feed().await.send(message).await;
        assert_eq!(ack.code(), "AA");
        self.customer.wait_until_processed().await;
        ack
    }

    /// In one frame.
    pub async fn report_all(&self, messages: &[Adt]) {
        self.feed().await.send(&messages.iter().map(ToString::to_string).collect::<String>()).await;
        self.customer.wait_until_processed().await;
    }

    pub async fn organization(&self, settings: Value) -> Caller {
        let body = merged(json!({"name": "Lakeshore Health Partners", "mode": "sandbox"}), settings);
        Caller::log_in(&self.url, &self.operator.post("/admin/v1/organizations", body).await.with_status(201))
            .await
    }

    /// Returns a caller with the source's token.
    pub async fn source(&self, owner: &Caller, settings: Value) -> Caller {
        let body =
            merged(json!({"name": "Alder Creek", "organization_id": owner.organization_id()}), settings);
        let source = self.operator.post("/admin/v1/sources", body).await.with_status(201);
        Caller { credentials: source.clone(), ..Caller::with_token(&self.url, &text(&source["token"])) }
    }

    pub async fn client(&self, role: &str) -> Caller {
        let body = json!({"organization_id": self.customer.organization_id(), "role": role});
        Caller::log_in(&self.url, &self.operator.post("/admin/v1/clients", body).await.with_status(201)).await
    }
}

async fn addresses(process: &mut Process) -> (String, String) {
    let line = process.says("ready: the API is at ").await;
    let (url, mllp) = line.split_once("/docs, and MLLP at ").unwrap();
    (url.into(), mllp.split('"').next().unwrap().into())
}

fn read_credentials(folder: &Path) -> Value {
    serde_json::from_slice(&fs::read(folder.join("credentials.json")).unwrap()).unwrap()
}

#[track_caller]
pub fn printed(output: &Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout.clone()).unwrap()
}

#[track_caller]
pub fn complaint(output: &Output) -> String {
    assert!(!output.status.success());
    String::from_utf8(output.stderr.clone()).unwrap()
}
