//! The pool of connections to PostgreSQL.

use std::error::Error as _;
use std::sync::Arc;
use std::time::Duration;

use deadpool::managed::Timeouts;
use diesel::ConnectionError;
use diesel_async::pooled_connection::deadpool::{Object, Pool};
use diesel_async::pooled_connection::{AsyncDieselConnectionManager, ManagerConfig, RecyclingMethod};
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};

use crate::postgres::wakeups::Wakeups;
use crate::{Address, Error, Result};

pub type Connection = AsyncPgConnection;
pub type Pooled = Object<Connection>;

const PATIENCE: Duration = Duration::from_secs(5);

/// An acknowledgement means a commit on disk, whatever the server's default is. A process that hangs in a
/// transaction loses its claims. Our queries are short, so compiling them costs more than it saves. Their plans are
/// kept, and one that was made while a table was small must still do when it has grown.
const SESSION: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET idle_in_transaction_session_timeout = '45s';
    SET jit = off;
    SET enable_seqscan = off;";

#[derive(Clone)]
pub struct Database {
    pool: Pool<Connection>,
    pub(crate) address: Arc<Address>,
    pub wakeups: Wakeups,
}

impl Database {
    /// Connects only when a connection is first asked for.
    pub fn new(address: Address, most_connections: usize) -> Result<Self> {
        let address = Arc::new(address);
        let mut manager = ManagerConfig::default();
        manager.recycling_method = RecyclingMethod::Fast;
        manager.custom_setup = Box::new({
            let address = address.clone();
            move |_| Box::pin(establish(address.clone()))
        });
        let pool = Pool::builder(AsyncDieselConnectionManager::new_with_config("", manager))
            .max_size(most_connections)
            .runtime(deadpool::Runtime::Tokio1)
            .wait_timeout(Some(PATIENCE))
            .create_timeout(Some(PATIENCE))
            .build()
            .map_err(|error| Error::Unavailable(error.to_string()))?;
        Ok(Self { pool, address, wakeups: Wakeups::default() })
    }

    pub async fn connection(&self) -> Result<Pooled> {
        self.pool.get().await.map_err(|error| Error::Unavailable(error.to_string()))
    }

    /// None if it would have to wait, so that whoever holds one connection can safely ask for another.
    pub async fn spare_connection(&self) -> Option<Pooled> {
        self.pool.timeout_get(&Timeouts { wait: Some(Duration::ZERO), ..self.pool.timeouts() }).await.ok()
    }

    /// Gives up after `limit`, and then drops the connection, which may be stuck. The work may still commit.
    pub async fn within<T>(
        &self,
        limit: Duration,
        work: impl AsyncFnOnce(&mut Connection) -> Result<T>,
    ) -> Result<T> {
        let mut connection = self.connection().await?;
        let outcome = tokio::time::timeout(limit, work(&mut connection)).await;
        outcome.unwrap_or_else(|_| {
            drop(Object::take(connection));
            Err(Error::Unavailable(format!("no answer within {} s", limit.as_secs())))
        })
    }

    /// Whether a message could be committed now.
    pub async fn check(&self) -> Result<()> {
        // A standby answers queries, but refuses to open a transaction for writing.
        let ping = "BEGIN READ WRITE; ROLLBACK";
        self.within(Duration::from_secs(2), async |connection| Ok(connection.batch_execute(ping).await?))
            .await
    }

    /// For one statement that is run all the time, and must not be planned anew for each length of its arrays.
    pub async fn connection_for_intake(&self) -> Result<Connection> {
        let mut connection = self.dedicated_connection().await?;
        connection.batch_execute("SET plan_cache_mode = force_generic_plan").await?;
        Ok(connection)
    }

    /// A connection outside the pool, for work that leaves state in its session.
    pub(crate) async fn dedicated_connection(&self) -> Result<Connection> {
        match tokio::time::timeout(PATIENCE, establish(self.address.clone())).await {
            Ok(connection) => connection.map_err(|error| Error::Unavailable(error.to_string())),
            Err(_) => Err(Error::Unavailable(format!("no answer within {} s", PATIENCE.as_secs()))),
        }
    }
}

async fn establish(address: Arc<Address>) -> Result<Connection, ConnectionError> {
    let (client, socket) = address
        .config
        .connect(address.tls.clone())
        .await
        .map_err(|error| ConnectionError::BadConnection(describe(&error)))?;
    let mut connection = Connection::try_from_client_and_connection(client, socket).await?;
    connection.batch_execute(SESSION).await.map_err(ConnectionError::CouldntSetupConfiguration)?;
    Ok(connection)
}

pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
    error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}
