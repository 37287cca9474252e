//! The keys that sign a callback's deliveries.

use chrono::TimeDelta;
use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use serde_json::Value;
use wardbell_domain::clock::wire_time;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::signing::{self, MOST_OLD_KEYS, SigningKey};
use wardbell_store::Connection;
use wardbell_store::delivery::signing_keys::{self, StoredKey};

use super::{Owner, find, hold};
use crate::wire::{ApiError, ApiResult, Faults, JsonBody, Nothing, Optional, Required, Tag, path_id};

const USUAL_GRACE_SECONDS: u32 = 86_400;

pub struct Keys;

#[derive(Object)]
struct SignatureKeyIn {
    /// 24 to 80 characters, by itself or wrapped once more in `{"signature_key": ...}`.
    signature_key: Required<Value>,
}

impl SignatureKeyIn {
    fn check(&self) -> ApiResult<String> {
        let mut faults = Faults::default();
        let key = faults.take("signature_key", &self.signature_key).and_then(|given| {
            let unwrapped = if given.is_object() { given.get("signature_key") } else { Some(given) };
            faults.check("signature_key", &Required::<String>::read(unwrapped.cloned()), signing::chosen_key)
        });
        faults.finish(key)
    }
}

#[derive(Object)]
struct RotationIn {
    /// How long the older keys sign beside the new one. A day, unless given.
    grace_period_seconds: Optional<u32>,
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
struct SignatureKeyOut {
    /// `notifications/<nid>/signaturekeys/<kid>`
    name: String,
    signature_key: String,
    /// The same key, as Standard Webhooks libraries take it.
    webhook_secret: String,
    create_time: String,
    update_time: String,
    /// When a key that was rotated out stops signing.
    expire_time: Option<String>,
}

#[derive(Object)]
struct SignatureKeysOut {
    signature_keys: Vec<SignatureKeyOut>,
}

impl SignatureKeyOut {
    fn of(destination: &Destination, key: StoredKey) -> Self {
        Self {
            name: format!("notifications/{}/signaturekeys/{}", destination.id, key.id),
            webhook_secret: SigningKey::new(&key.secret).webhook_secret(),
            signature_key: key.secret,
            create_time: wire_time(key.created_at),
            update_time: wire_time(key.created_at),
            expire_time: key.expires_at.map(wire_time),
        }
    }
}

#[OpenApi(tag = "Tag::Callbacks")]
impl Keys {
    /// Add a key of your own
    ///
    /// The other keys stay live, except a generated one that has never signed.
    #[oai(path = "/v1/notifications/:nid/signaturekeys", method = "post", operation_id = "add_signature_key")]
    async fn add(
        &self,
        caller: Owner,
        nid: Path<String>,
        body: JsonBody<SignatureKeyIn>,
    ) -> ApiResult<Json<SignatureKeyOut>> {
        let mut transaction = caller.begin().await?;
        let destination = hold(&caller, &mut transaction, &nid).await?;
        let key = signing_keys::add(&mut transaction, &destination, &body.0.check()?, caller.now()).await?;
        let no_room = format!("is over the limit of {} live keys: delete one first", MOST_OLD_KEYS + 1);
        let key = key.ok_or_else(|| ApiError::invalid("signature_key", no_room))?;
        transaction.commit().await?;
        Ok(Json(SignatureKeyOut::of(&destination, key)))
    }

    /// List the live keys, newest first
    #[oai(
        path = "/v1/notifications/:nid/signaturekeys",
        method = "get",
        operation_id = "list_signature_keys"
    )]
    async fn list(&self, caller: Owner, nid: Path<String>) -> ApiResult<Json<SignatureKeysOut>> {
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &nid).await?;
        let keys = signing_keys::live(&mut connection, &destination, caller.now()).await?.into_iter();
        Ok(Json(SignatureKeysOut {
            signature_keys: keys.map(|key| SignatureKeyOut::of(&destination, key)).collect(),
        }))
    }

    /// Rotate to a new, generated key
    #[oai(
        path = "/v1/notifications/:nid/signaturekeys/rotate",
        method = "post",
        operation_id = "rotate_signature_key"
    )]
    async fn rotate(
        &self,
        caller: Owner,
        nid: Path<String>,
        body: JsonBody<RotationIn>,
    ) -> ApiResult<Json<SignatureKeyOut>> {
        let (mut faults, mut grace, now) = (Faults::default(), USUAL_GRACE_SECONDS, caller.now());
        faults.set_plain("grace_period_seconds", &body.0.grace_period_seconds, &mut grace);
        let grace_ends = faults.finish(Some(now + TimeDelta::seconds(grace.into())))?;
        let mut transaction = caller.begin().await?;
        let destination = hold(&caller, &mut transaction, &nid).await?;
        let key = signing_keys::rotate(&mut transaction, &destination, grace_ends, now).await?;
        transaction.commit().await?;
        Ok(Json(SignatureKeyOut::of(&destination, key)))
    }

    /// Get a key
    #[oai(
        path = "/v1/notifications/:nid/signaturekeys/:kid",
        method = "get",
        operation_id = "get_signature_key"
    )]
    async fn get(
        &self,
        caller: Owner,
        nid: Path<String>,
        kid: Path<String>,
    ) -> ApiResult<Json<SignatureKeyOut>> {
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &nid).await?;
        Ok(Json(SignatureKeyOut::of(
            &destination,
            live_key(&caller, &mut connection, &destination, &kid).await?,
        )))
    }

    /// Delete a key
    ///
    /// If it was the last, a new one is generated.
    #[oai(
        path = "/v1/notifications/:nid/signaturekeys/:kid",
        method = "delete",
        operation_id = "delete_signature_key"
    )]
    async fn delete(&self, caller: Owner, nid: Path<String>, kid: Path<String>) -> ApiResult<Json<Nothing>> {
        let mut transaction = caller.begin().await?;
        let destination = hold(&caller, &mut transaction, &nid).await?;
        let key = live_key(&caller, &mut transaction, &destination, &kid).await?;
        signing_keys::delete(&mut transaction, &destination, key.id, caller.now()).await?;
        transaction.commit().await?;
        Ok(Json(Nothing {}))
    }
}

async fn live_key(
    caller: &Owner,
    connection: &mut Connection,
    destination: &Destination,
    id: &str,
) -> ApiResult<StoredKey> {
    let id = path_id(id, "signature key")?;
    let keys = signing_keys::live(connection, destination, caller.now()).await?;
    keys.into_iter().find(|key| key.id == id).ok_or_else(|| ApiError::not_found("signature key"))
}
