//! Listening sockets.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};

/// Accepted connections inherit the options. `flag` is the one that chooses another address.
pub fn listen(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.set_nodelay(true)?;
        // Idle connections stay open, so only this finds those whose peer is gone.
        socket.set_keepalive(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().with_context(|| format!("cannot listen on {address} (choose another address with {flag})"))
}

/// The usual soft limit of 1,024 open files is less than the MLLP connections alone may need.
pub fn allow_many_connections() {
    let raise =
        |(soft, hard): (u64, u64)| setrlimit(Resource::RLIMIT_NOFILE, hard.min(65_536).max(soft), hard);
    if let Err(error) = getrlimit(Resource::RLIMIT_NOFILE).and_then(raise) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}
