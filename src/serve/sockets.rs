//! Listening sockets.

use std::net::SocketAddr;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};

/// Accepted connections inherit the options.
pub fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    // Idle connections stay open, so only this finds those whose peer is gone.
    socket.set_keepalive(true)?;
    // And this, in milliseconds, those whose peer has stopped reading. Not every kernel has it.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::TcpUserTimeout, &120_000);
    socket.bind(address)?;
    socket.listen(4096)
}

/// The usual soft limit of 1,024 open files is less than the MLLP connections alone may need.
pub fn allow_many_connections() {
    let raise =
        |(soft, hard): (u64, u64)| setrlimit(Resource::RLIMIT_NOFILE, hard.min(65_536).max(soft), hard);
    if let Err(error) = getrlimit(Resource::RLIMIT_NOFILE).and_then(raise) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}
