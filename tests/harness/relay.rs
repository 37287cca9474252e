//! A wire between Wardbell and PostgreSQL that a test can cut.

use std::path::PathBuf;

use tokio::net::{TcpListener, UnixStream};
use tokio::sync::watch;

pub struct Relay {
    pub port: u16,
    connected: watch::Sender<bool>,
}

impl Relay {
    pub async fn to(socket: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, (connected, state)) = (listener.local_addr().unwrap().port(), watch::channel(true));
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let (mut server, mut state) = (UnixStream::connect(&socket).await.unwrap(), state.clone());
                client.set_nodelay(true).unwrap();
                tokio::spawn(async move {
                    tokio::select! {
                        biased;
                        _ = state.wait_for(|connected| !connected) => {}
                        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => {}
                    }
                });
            }
        });
        Self { port, connected }
    }

    pub fn set_connected(&self, connected: bool) {
        self.connected.send_replace(connected);
    }
}
