//! Bringing the schema up to date.

use diesel::migration::MigrationSource;
use diesel::pg::Pg;
use diesel_async::{AsyncMigrationHarness, SimpleAsyncConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use crate::{Database, Error, Result};

const MIGRATIONS: EmbeddedMigrations = embed_migrations!("../../migrations");

impl Database {
    /// Safe when several processes start at once: they take turns, under a lock that ends with the session.
    pub async fn migrate(&self) -> Result<()> {
        let mut connection = self.dedicated_connection().await?;
        connection.batch_execute("SELECT pg_advisory_lock(hashtext('wardbell migrations'))").await?;
        apply(&mut AsyncMigrationHarness::new(connection))
            .map_err(|error| Error::Migration(error.to_string()))
    }
}

fn apply(harness: &mut impl MigrationHarness<Pg>) -> diesel::migration::Result<()> {
    let known = MigrationSource::<Pg>::migrations(&MIGRATIONS)?;
    for applied in harness.applied_migrations()? {
        if !known.iter().any(|migration| migration.name().version() == applied) {
            return Err(format!(
                "it has migration {applied}, from a newer Wardbell; run that version or a later one"
            )
            .into());
        }
    }
    harness.run_pending_migrations(MIGRATIONS).map(drop)
}
