//! Intake's own thread. A sender waits for each answer, so its message passes from the socket to the database and back
//! without changing threads, and never queues behind a worker's long computation.

use tokio::runtime::{Builder, Handle};

pub fn start() -> std::io::Result<Handle> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new()
        .name("intake".into())
        .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}
