//! A database for each test, in one private cluster that runs while any test does.

use std::path::{Path, PathBuf};

use tokio_postgres::{Client, NoTls};
use wardbell_store::cluster::PrivateCluster;

pub struct TestDatabase {
    cluster: PrivateCluster,
    name: String,
}

impl TestDatabase {
    pub async fn create() -> Self {
        let cluster =
            PrivateCluster::attach(&Path::new(env!("CARGO_TARGET_TMPDIR")).join("cluster")).await.unwrap();
        let name = format!("test_{}", uuid::Uuid::now_v7().simple());
        execute(&cluster.url("postgres"), &format!("CREATE DATABASE {name}")).await;
        Self { cluster, name }
    }

    pub fn url(&self) -> String {
        self.cluster.url(&self.name)
    }

    pub fn url_through(&self, port: u16) -> String {
        format!("postgres://wardbell@127.0.0.1:{port}/{}", self.name)
    }

    pub fn socket(&self) -> PathBuf {
        Path::new(self.cluster.socket_dir()).join(".s.PGSQL.5432")
    }

    /// What somebody who stole it could read: a line for each row, which begins with its table's name.
    pub async fn as_text(&self) -> String {
        let (client, mut text) = (self.execute("SET bytea_output = escape").await, String::new());
        for table in client
            .query("SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'", &[])
            .await
            .unwrap()
        {
            let table: &str = table.get(0);
            let rows = client.query(&format!("SELECT t::text FROM {table} AS t"), &[]).await.unwrap();
            text.extend(
                rows.iter().map(|row| format!("{table} {}\n", row.get::<_, &str>(0).replace('\n', " "))),
            );
        }
        text
    }

    /// For staging a fault that nothing outside can cause. Locks last until the session is dropped.
    pub async fn execute(&self, sql: &str) -> Client {
        execute(&self.url(), sql).await
    }
}

async fn execute(url: &str, sql: &str) -> Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(sql).await.unwrap();
    client
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        let (url, sql) = (self.cluster.url("postgres"), format!("DROP DATABASE {} WITH (FORCE)", self.name));
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let _ = std::thread::spawn(move || runtime().block_on(execute(&url, &sql))).join();
    }
}
