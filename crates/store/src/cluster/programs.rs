//! Finding PostgreSQL's programs.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::download::{self, Build};
use super::{ClusterError, Result};

const OLDEST_VERSION: u32 = 15;

/// Where packages put them: a folder, and how the names of its versioned subfolders begin.
const PACKAGE_FOLDERS: [(&str, &str); 4] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
];

pub struct Programs {
    folder: PathBuf,
}

impl Programs {
    /// An existing cluster opens only with the major `version` that made it.
    pub async fn find_or_download(version: Option<u32>) -> Result<Self> {
        let suits = |found: u32| version.map_or(found >= OLDEST_VERSION, |wanted| wanted == found);
        if let Some(folder) = installed_folders().find(|folder| major_version(folder).is_some_and(suits)) {
            return Ok(Self { folder });
        }
        let reason = match Build::pinned().filter(|_| suits(download::MAJOR_VERSION)) {
            None => "there is no build of it to download for this system".to_owned(),
            Some(build) => match build.fetch_once(&download::cache_folder()).await {
                Ok(folder) if major_version(&folder).is_some() => return Ok(Self { folder }),
                Ok(_) => "the downloaded build does not run on this system".to_owned(),
                Err(cause) => format!("downloading it failed ({cause})"),
            },
        };
        let wanted = version.map_or(format!("{OLDEST_VERSION} or later"), |version| version.to_string());
        Err(ClusterError::NotInstalled { wanted, reason, command: install_command(version) })
    }

    /// A machine that only talks to a server has these without the rest.
    pub fn client(program: &str, at_least: u32) -> Option<PathBuf> {
        let downloaded = Build::pinned().map(|build| build.programs_in(&download::cache_folder()));
        installed_folders()
            .chain(downloaded)
            .map(|folder| folder.join(program))
            .find(|path| version_of(path) >= Some(at_least))
    }

    pub fn path(&self, program: &str) -> PathBuf {
        self.folder.join(program)
    }
}

fn installed_folders() -> impl Iterator<Item = PathBuf> {
    let on_path: Vec<_> = std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    let from_pg_config = std::iter::once_with(|| output_of(Path::new("pg_config"), "--bindir")).flatten();
    let packaged = PACKAGE_FOLDERS.into_iter().flat_map(|(parent, prefix)| {
        let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
        let versions = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
        let mut folders: Vec<_> = versions.map(|entry| entry.path().join("bin")).collect();
        folders.sort();
        folders.into_iter().rev()
    });
    on_path.into_iter().chain(from_pg_config.map(PathBuf::from)).chain(packaged)
}

fn major_version(folder: &Path) -> Option<u32> {
    folder.join("initdb").is_file().then(|| version_of(&folder.join("postgres")))?
}

fn version_of(program: &Path) -> Option<u32> {
    // Such as "postgres (PostgreSQL) 15.14 (Debian 15.14-0+deb12u1)".
    let banner = output_of(program, "--version")?;
    banner.split(|letter: char| !letter.is_ascii_digit()).find(|part| !part.is_empty())?.parse().ok()
}

fn output_of(program: &Path, argument: &str) -> Option<String> {
    let output =
        Command::new(program).arg(argument).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn install_command(version: Option<u32>) -> String {
    let major = version.unwrap_or(download::MAJOR_VERSION);
    if cfg!(target_os = "macos") {
        format!("brew install postgresql@{major}")
    } else if Path::new("/usr/bin/dnf").exists() {
        "sudo dnf install postgresql-server".into()
    } else {
        format!(
            "sudo apt-get install postgresql{}",
            version.map(|major| format!("-{major}")).unwrap_or_default()
        )
    }
}
