//! The log, on standard error. It has ids, and never a patient's details.

use std::io::{self, IsTerminal, Write};

use clap::{Args, ValueEnum};
use tracing::Level;
use tracing_subscriber::filter::{FilterExt, Targets};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Args)]
pub struct LogFlags {
    /// What to log: error, warn, info or debug, and for a part too, as in warn,wardbell_worker=debug
    #[arg(long, global = true, env = "WARDBELL_LOG", value_name = "LEVELS", value_parser = levels)]
    log: Option<Targets>,
    /// [default: json for a service whose log is not a terminal, and else text]
    #[arg(long, global = true, env = "WARDBELL_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
}

/// Any word would pass for the name of a part, and a misspelt level would silence the log.
fn levels(text: &str) -> Result<Targets, &'static str> {
    let parsed = text
        .parse::<Targets>()
        .ok()
        .filter(|levels| levels.iter().all(|(part, _)| part.starts_with("wardbell")));
    parsed.ok_or("must be error, warn, info or debug, or a list such as warn,wardbell_worker=debug")
}

impl LogFlags {
    pub fn start(self, is_a_service: bool) {
        let levels = self.log.unwrap_or_default();
        let usual =
            levels.default_level().unwrap_or(if is_a_service { Level::INFO } else { Level::WARN }.into());
        // Other crates stay silent: at `debug`, the database driver would log patients' details.
        let ours = Targets::new().with_target("wardbell", Level::TRACE).with_target("poem", Level::ERROR);
        let is_a_terminal = io::stderr().is_terminal();
        let layer = match self
            .log_format
            .map_or(is_a_service && !is_a_terminal, |format| format == Format::Json)
        {
            true => {
                let host = nix::unistd::gethostname().unwrap_or_default();
                let opening =
                    format!(r#"{{"app":"wardbell","host":{},"#, serde_json::json!(host.to_string_lossy()));
                let layer =
                    fmt::layer().json().flatten_event(true).with_span_list(false).with_thread_ids(true);
                layer.with_writer(move || Opened(opening.clone())).boxed()
            }
            false => fmt::layer().with_writer(io::stderr).with_ansi(is_a_terminal).with_target(false).boxed(),
        };
        tracing_subscriber::registry().with(layer.with_filter(ours.and(levels.with_default(usual)))).init();
        // A panic's own words may quote the text that caused it.
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(at = panic.location().map(tracing::field::display), "a task panicked")
        }));
    }
}

/// Begins each line's object with the fields that all have. The formatter writes a line at once.
struct Opened(String);

impl Write for Opened {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        io::stderr()
            .write_all(&[self.0.as_bytes(), line.strip_prefix(b"{").unwrap_or(line)].concat())
            .map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
