//! A hospital's end of an MLLP connection.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};

use super::PATIENCE;

pub struct Feed(BufReader<TcpStream>);

#[derive(Debug)]
pub struct Ack(pub String);

impl Feed {
    pub async fn connect(address: &str, from: &str) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(format!("{from}:0").parse().unwrap()).unwrap();
        socket.set_nodelay(true).unwrap();
        Self(BufReader::new(socket.connect(address.parse().unwrap()).await.unwrap()))
    }

    pub fn framed(content: impl AsRef<[u8]>) -> Vec<u8> {
        [b"\x0B", content.as_ref(), b"\x1C\r"].concat()
    }

    pub async fn write(&mut self, bytes: &[u8]) {
        // That the other end has hung up shows in the next read.
        let _ = self.0.write_all(bytes).await;
    }

    /// None if the connection was closed with no answer.
    pub async fn answer(&mut self) -> Option<Ack> {
        let mut frame = Vec::new();
        tokio::time::timeout(PATIENCE, self.0.read_until(0x1C, &mut frame))
            .await
            .expect("an answer or a hang-up")
            .ok()?;
        let start = frame.iter().position(|byte| *byte == 0x0B)?;
        assert!(frame.ends_with(b"\r\x1C"), "the last segment ends with CR");
        Some(Ack(String::from_utf8_lossy(&frame[start + 1..frame.len() - 1]).into()))
    }

    pub async fn try_bytes(&mut self, content: impl AsRef<[u8]>) -> Option<Ack> {
        self.write(&Self::framed(content)).await;
        self.answer().await
    }

    pub async fn send(&mut self, message: &(impl ToString + ?Sized)) -> Ack {
        self.try_bytes(message.to_string()).await.expect("an acknowledgement")
    }
}

impl Ack {
    /// That field of every such segment.
    pub fn fields(&self, segment: &str, number: usize) -> Vec<&str> {
        let position = if segment == "MSH" { number - 1 } else { number };
        let lines = self.0.split('\r').filter(|line| line.starts_with(segment));
        lines.map(|line| line.split('|').nth(position).unwrap_or_default()).collect()
    }

    pub fn code(&self) -> String {
        self.fields("MSA", 1).join(" ")
    }
}
