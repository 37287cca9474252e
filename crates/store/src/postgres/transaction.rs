//! A transaction that reads as straight-line code: it rolls back unless it is committed.

use std::ops::{Deref, DerefMut};

use diesel_async::{AnsiTransactionManager, TransactionManager};

use crate::{Connection, Database, Pooled, Result};

pub struct Transaction(Option<Pooled>);

impl Database {
    pub async fn begin(&self) -> Result<Transaction> {
        let mut connection = self.connection().await?;
        AnsiTransactionManager::begin_transaction(&mut *connection).await?;
        Ok(Transaction(Some(connection)))
    }
}

impl Transaction {
    pub async fn commit(mut self) -> Result<()> {
        if let Some(mut connection) = self.0.take() {
            AnsiTransactionManager::commit_transaction(&mut *connection).await?;
        }
        Ok(())
    }

    pub async fn roll_back(mut self) -> Result<()> {
        if let Some(mut connection) = self.0.take() {
            AnsiTransactionManager::rollback_transaction(&mut *connection).await?;
        }
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // Should this fail, the pool sees the open transaction and closes the connection.
        if let (Some(mut connection), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            runtime
                .spawn(async move { AnsiTransactionManager::rollback_transaction(&mut *connection).await });
        }
    }
}

#[expect(clippy::expect_used, reason = "the connection is taken only by commit and drop")]
impl Deref for Transaction {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.0.as_ref().expect("open")
    }
}

#[expect(clippy::expect_used, reason = "the connection is taken only by commit and drop")]
impl DerefMut for Transaction {
    fn deref_mut(&mut self) -> &mut Connection {
        self.0.as_mut().expect("open")
    }
}
