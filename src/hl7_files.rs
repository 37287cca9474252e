//! Reading HL7 files a message at a time, however large they are.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result};
use wardbell_hl7::Reading;
use wardbell_hl7::charset::Hints;
use wardbell_hl7::splitting::{Part, Splitter};

pub struct Hl7File {
    /// None once it has ended.
    input: Option<Box<dyn Read>>,
    name: String,
    splitter: Splitter,
    ready: VecDeque<Part>,
    limit: usize,
}

impl Hl7File {
    /// `-` is standard input.
    pub fn open(path: &Path, limit: usize) -> Result<Self> {
        let name = path.display().to_string();
        let input: Box<dyn Read> = match name.as_str() {
            "-" => Box::new(io::stdin()),
            _ => Box::new(File::open(path).with_context(|| format!("cannot open {name}"))?),
        };
        Ok(Self { input: Some(input), name, splitter: Splitter::new(limit), ready: VecDeque::new(), limit })
    }

    pub fn is_marked_utf8(&self) -> bool {
        self.splitter.is_marked_utf8()
    }

    /// The next message with its bytes, or why intake would refuse it. `charset` is the source's setting.
    pub fn next(&mut self, charset: Option<&str>) -> Result<Option<Reading>> {
        let mut buffer = Vec::new();
        while self.ready.is_empty()
            && let Some(input) = &mut self.input
        {
            buffer.clear();
            if input
                .take(64 * 1024)
                .read_to_end(&mut buffer)
                .with_context(|| format!("cannot read {}", self.name))?
                == 0
            {
                self.input = None;
                self.ready.extend(self.splitter.finish());
            } else {
                self.ready.extend(self.splitter.push(&buffer));
            }
        }
        let hints = Hints { has_bom: self.is_marked_utf8(), transport: None, source: charset };
        Ok(self.ready.pop_front().map(|part| part.read(hints, self.limit)))
    }
}
