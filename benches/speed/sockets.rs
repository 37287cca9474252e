//! The senders and the webhook's receiver. They share the machine with what is measured, so they do as little as they can.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::load::Message;

/// Each connection waits for an acknowledgement before its next message, and before that for `gate`, which ends it with
/// false. Returns how many were acknowledged.
pub async fn send(address: &str, feeds: &[Vec<Message>], gate: impl AsyncFn(u64) -> bool) -> Result<usize> {
    let connection = async |feed: &Vec<Message>| {
        let (mut socket, mut answer, mut count) =
            (BufReader::new(TcpStream::connect(address).await?), Vec::new(), 0);
        socket.get_ref().set_nodelay(true)?;
        for (frame, control_id) in feed {
            if !gate(*control_id).await {
                break;
            }
            socket.write_all(frame).await?;
            answer.clear();
            socket.read_until(0x1C, &mut answer).await?;
            ensure!(
                answer.windows(6).any(|bytes| bytes == b"MSA|AA"),
                "not accepted: {}",
                String::from_utf8_lossy(&answer)
            );
            count += 1;
        }
        Ok(count)
    };
    Ok(try_join_all(feeds.iter().map(connection)).await?.into_iter().sum())
}

/// For this long at most.
pub async fn acknowledged_a_second(address: &str, feeds: &[Vec<Message>], length: Duration) -> Result<f64> {
    let began = Instant::now();
    Ok(send(address, feeds, async |_| began.elapsed() < length).await? as f64 / began.elapsed().as_secs_f64())
}

type Webhooks = Arc<Mutex<Vec<(Instant, Vec<u8>)>>>;

pub struct Receiver {
    pub url: String,
    webhooks: Webhooks,
}

impl Receiver {
    pub async fn start() -> Result<Self> {
        let (listener, webhooks) = (TcpListener::bind("127.0.0.1:0").await?, Webhooks::default());
        let receiver =
            Self { url: format!("http://{}/", listener.local_addr()?), webhooks: webhooks.clone() };
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(answer(BufReader::new(socket), webhooks.clone()));
            }
        });
        Ok(receiver)
    }

    /// Those that have come since the last call, each with its time.
    pub fn take(&self) -> Vec<(Instant, Vec<u8>)> {
        std::mem::take(&mut self.webhooks.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

async fn answer(mut socket: BufReader<TcpStream>, webhooks: Webhooks) -> Result<()> {
    let (mut line, mut body) = (String::new(), Vec::new());
    while socket.read_line(&mut line).await? > 0 {
        if let Some(length) = line.strip_prefix("Content-Length: ") {
            body = vec![0; length.trim().parse()?];
        } else if line == "\r\n" {
            socket.read_exact(&mut body).await?;
            webhooks
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push((Instant::now(), std::mem::take(&mut body)));
            socket.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await?;
        }
        line.clear();
    }
    Ok(())
}
