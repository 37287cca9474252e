//! What an empty database gets, so that a developer can make a call at once. There is no default secret.

use anyhow::Result;
use wardbell_domain::access::Role;
use wardbell_domain::organization::{Mode, Organization};
use wardbell_domain::secret;
use wardbell_domain::source::{Source, SourceKind};
use wardbell_store::access::clients;
use wardbell_store::intake::sources;
use wardbell_store::{Database, installation, organizations};

use crate::data_dir::{Credentials, DataDir};
use crate::storage::Keys;

/// On any start, it unlocks the database too.
pub async fn set_up(database: &Database, data_dir: &DataDir, keys: &Keys) -> Result<()> {
    let mut transaction = database.begin().await?;
    if installation::exists(&mut transaction).await? {
        keys.unlock(&mut transaction).await?;
        return Ok(transaction.commit().await?);
    }
    keys.make_unless_given()?;
    keys.unlock(&mut transaction).await?;
    let (operator_token, sandbox) = (secret::generate(), Organization::new("Sandbox".into(), Mode::Sandbox));
    installation::create(&mut transaction, &operator_token).await?;
    organizations::create(&mut transaction, &sandbox).await?;
    let (client, client_secret) =
        clients::create(&mut transaction, sandbox.id, "First client", Role::Admin).await?;
    let starter = Source::new(sandbox.id, SourceKind::Starter, "Local feed".into());
    sources::create(&mut transaction, &starter).await?;
    sources::set_nets(&mut transaction, starter.id, &["127.0.0.0/8".parse()?, "::1/128".parse()?]).await?;

    // The file comes first. A crash between the two then leaves an empty database, and never one that nobody can enter.
    let path = data_dir.write(&Credentials {
        operator_token,
        organization_id: sandbox.id.to_string(),
        client_id: client.id.to_string(),
        client_secret,
        scope: sandbox.scope(),
    })?;
    transaction.commit().await?;
    tracing::info!("first start: the operator's token and a sandbox client are in {}", path.display());
    Ok(())
}

pub async fn replace_operator_token(
    database: &Database,
    data_dir: &DataDir,
    operator_token: String,
) -> Result<()> {
    let credentials = Credentials { operator_token, ..data_dir.read().unwrap_or_default() };
    let path = data_dir.write(&credentials)?;
    installation::set_operator_token(&mut *database.connection().await?, &credentials.operator_token).await?;
    tracing::info!("the operator's token is in {}", path.display());
    Ok(())
}
