//! Creating, starting and stopping the server. Everything here blocks.
//!
//! The server reaches its folder through an inherited descriptor, as `/proc/self/fd/N`. That path is short
//! enough for a socket, and needs no right to enter the folders above, such as root's home.

use std::fs::{self, File, TryLockError};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use command_fds::{CommandFdExt, FdMapping};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};

use super::programs::Programs;
use super::{ClusterError, Result, failed_to};

/// Below 10, because `initdb` passes it through a shell.
const INHERITED_FD: i32 = 9;
const SOCKET: &str = ".s.PGSQL.5432";
/// Long enough to replay the log after a crash.
const PATIENCE: Duration = Duration::from_secs(300);
const PAUSE: Duration = Duration::from_millis(20);

/// Given on the command line, where no edit of `postgresql.conf` overrides them. Failed statements and their
/// details stay out of the log, since they can quote patient data.
const FIXED_SETTINGS: [&str; 6] = [
    "listen_addresses=",
    "port=5432",
    "fsync=on",
    "synchronous_commit=on",
    "log_error_verbosity=terse",
    "log_min_error_statement=panic",
];

const FIRST_SETTINGS: &str = "
max_connections = 200
max_wal_size = 2GB
random_page_cost = 1.1
log_checkpoints = off
";

pub struct Server {
    home: PathBuf,
    /// Clients reach the socket through it.
    handle: File,
    programs: Programs,
    /// The user and group to run as, when we are root.
    owner: Option<(u32, u32)>,
    child: Option<Child>,
}

impl Server {
    pub fn version_in(home: &Path) -> Option<u32> {
        fs::read_to_string(home.join("data/PG_VERSION")).ok()?.trim().parse().ok()
    }

    pub fn new(home: PathBuf, programs: Programs) -> Result<Self> {
        let handle = File::open(&home).map_err(failed_to("open", &home))?;
        let owner = if Uid::effective().is_root() { Some(unprivileged_owner(&home)?) } else { None };
        fs::set_permissions(&home, fs::Permissions::from_mode(0o700)).map_err(failed_to("protect", &home))?;
        Ok(Self { home, handle, programs, owner, child: None })
    }

    pub fn socket_dir(&self) -> String {
        self.through_proc(&format!("/proc/{}/fd/{}", std::process::id(), self.handle.as_raw_fd()))
    }

    fn home_as_the_server_sees_it(&self) -> String {
        self.through_proc(&format!("/proc/self/fd/{INHERITED_FD}"))
    }

    fn through_proc(&self, path: &str) -> String {
        if cfg!(target_os = "linux") { path.to_owned() } else { self.home.display().to_string() }
    }

    pub fn is_alive(&self) -> Result<bool> {
        Ok(self.lock_home()?.is_none())
    }

    /// None while any of the server's processes lives.
    fn lock_home(&self) -> Result<Option<File>> {
        let home = File::open(&self.home).map_err(failed_to("open", &self.home))?;
        match home.try_lock() {
            Ok(()) => Ok(Some(home)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(failed_to("lock", &self.home)(cause)),
        }
    }

    pub fn ensure_running(&mut self) -> Result<()> {
        let (deadline, mut started) = (Instant::now() + PATIENCE, false);
        while Instant::now() < deadline {
            match self.lock_home()? {
                Some(_) if started => break,
                Some(lock) => {
                    self.start(&lock)?;
                    started = true;
                }
                None if self.is_ready() => return Ok(()),
                None => std::thread::sleep(PAUSE),
            }
        }
        Err(ClusterError::Server { action: "start", output: self.end_of_log() })
    }

    fn pid_file_line(&self, number: usize) -> Option<String> {
        let text = fs::read_to_string(self.home.join("data/postmaster.pid")).ok()?;
        text.lines().nth(number - 1).map(|line| line.trim().to_owned())
    }

    fn is_ready(&self) -> bool {
        self.pid_file_line(8).is_some_and(|status| status == "ready")
            && UnixStream::connect(Path::new(&self.socket_dir()).join(SOCKET)).is_ok()
    }

    fn start(&mut self, lock: &File) -> Result<()> {
        self.reap();
        if Self::version_in(&self.home).is_none() {
            self.create(lock)?;
        }
        // We hold the lock, so these are stale, even if their process id has since gone to another program.
        for stale in ["data/postmaster.pid", &format!("{SOCKET}.lock")] {
            let _ = fs::remove_file(self.home.join(stale));
        }
        let (home, log_path) = (self.home_as_the_server_sees_it(), self.home.join("log"));
        let _ = fs::rename(&log_path, self.home.join("log.previous"));
        let log = File::create(&log_path).map_err(failed_to("create", &log_path))?;
        let mut postgres = self.command("postgres", lock)?;
        postgres.args(["-D", &format!("{home}/data"), "-k", &home]).stdout(Stdio::null()).stderr(log);
        postgres.args(FIXED_SETTINGS.iter().flat_map(|setting| ["-c", setting]));
        postgres.args(["-c", &format!("shared_buffers={}MB", buffer_megabytes())]);
        self.child = Some(postgres.spawn().map_err(failed_to("run", &self.programs.path("postgres")))?);
        Ok(())
    }

    /// Builds beside the final place, so that a crash leaves no half-made cluster there.
    fn create(&self, lock: &File) -> Result<()> {
        tracing::info!(folder = %self.home.display(), "creating a private PostgreSQL cluster");
        let draft = self.home.join("draft");
        let _ = fs::remove_dir_all(&draft);
        let mut initdb = self.command("initdb", lock)?;
        initdb.args(["-D", &format!("{}/draft", self.home_as_the_server_sees_it())]);
        // Trust is safe here: the only way in is a socket in a folder that nobody else may enter.
        initdb.args([
            "--username=wardbell",
            "--auth=trust",
            "--encoding=UTF8",
            "--locale=C",
            "--data-checksums",
        ]);
        let output = initdb.output().map_err(failed_to("run", &self.programs.path("initdb")))?;
        if !output.status.success() {
            return Err(ClusterError::Server {
                action: "initialize",
                output: String::from_utf8_lossy(&output.stderr).into(),
            });
        }
        let settings = draft.join("postgresql.auto.conf");
        fs::write(&settings, FIRST_SETTINGS).map_err(failed_to("write", &settings))?;
        fs::rename(&draft, self.home.join("data"))
            .and_then(|()| self.handle.sync_all())
            .map_err(failed_to("move", &draft))
    }

    fn command(&self, program: &str, lock: &File) -> Result<Command> {
        let parent_fd = lock.try_clone().map_err(failed_to("share", &self.home))?.into();
        let mut command = Command::new(self.programs.path(program));
        // In its own process group, so that Ctrl-C reaches us alone and we can drain before it stops.
        command.current_dir("/").env_clear().env("LC_ALL", "C").stdin(Stdio::null()).process_group(0);
        command.envs(
            ["PATH", "LD_LIBRARY_PATH"].into_iter().filter_map(|name| Some((name, std::env::var_os(name)?))),
        );
        command
            .fd_mappings(vec![FdMapping { parent_fd, child_fd: INHERITED_FD }])
            .map_err(|collision| failed_to("share", &self.home)(std::io::Error::other(collision)))?;
        if let Some((user, group)) = self.owner {
            command.uid(user).gid(group);
        }
        Ok(command)
    }

    pub fn stop(&mut self) -> Result<()> {
        if let Some(pid) = self.pid_file_line(1).and_then(|pid| pid.parse().ok()).filter(|pid| *pid > 1)
            && self.is_alive()?
        {
            // SIGINT is PostgreSQL's fast shutdown: it ends the sessions and writes a checkpoint.
            let _ = kill(Pid::from_raw(pid), Signal::SIGINT);
        }
        let deadline = Instant::now() + PATIENCE;
        while self.is_alive()? {
            if Instant::now() > deadline {
                return Err(ClusterError::Server { action: "stop", output: self.end_of_log() });
            }
            std::thread::sleep(PAUSE);
        }
        self.reap();
        Ok(())
    }

    fn reap(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.wait();
        }
    }

    fn end_of_log(&self) -> String {
        let log = fs::read_to_string(self.home.join("log")).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        lines.iter().skip(lines.len().saturating_sub(10)).copied().collect::<Vec<_>>().join("\n")
    }
}

/// An eighth of the memory that we may use, since the server shares any cap with us.
fn buffer_megabytes() -> u64 {
    let number_in =
        |path| fs::read_to_string(path).ok()?.split_whitespace().find_map(|word| word.parse::<u64>().ok());
    let of_the_group =
        ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"].map(number_in);
    let others = [
        number_in("/proc/meminfo").map(|kibibytes| kibibytes << 10),
        getrlimit(Resource::RLIMIT_AS).ok().map(|(soft, _)| soft),
    ];
    of_the_group.into_iter().chain(others).flatten().min().map_or(512, |bytes| (bytes >> 23).clamp(16, 2048))
}

/// Whoever owns the folder already, or else a user that it is given to now.
fn unprivileged_owner(home: &Path) -> Result<(u32, u32)> {
    let metadata = fs::metadata(home).map_err(failed_to("read", home))?;
    if metadata.uid() != 0 {
        return Ok((metadata.uid(), metadata.gid()));
    }
    let user = ["postgres", "nobody"]
        .into_iter()
        .find_map(|name| User::from_name(name).ok()?)
        .ok_or(ClusterError::NoUser)?;
    let owner = (user.uid.as_raw(), user.gid.as_raw());
    give(home, owner).map_err(failed_to("hand over", home))?;
    Ok(owner)
}

/// Goes all the way down, because a folder that root copied or restored is root's throughout.
fn give(path: &Path, (user, group): (u32, u32)) -> std::io::Result<()> {
    if fs::symlink_metadata(path)?.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| give(&entry?.path(), (user, group)))?;
    }
    std::os::unix::fs::lchown(path, Some(user), Some(group))
}
