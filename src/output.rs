//! Results go to standard output, which may be a pipe that its reader closes early.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;

#[derive(Debug, thiserror::Error)]
#[error("cannot write the result: {0}")]
pub struct OutputError(#[from] io::Error);

/// Unlike `println!`, does not panic when the pipe is closed.
pub fn print(line: impl Display) -> Result<(), OutputError> {
    Ok(writeln!(io::stdout(), "{line}")?)
}

/// As `head` does, once it has seen enough.
pub fn reader_has_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<OutputError>().is_some_and(|error| error.0.kind() == io::ErrorKind::BrokenPipe)
}
