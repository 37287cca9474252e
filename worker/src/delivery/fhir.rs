//! Da Vinci notifications: writing each before its first attempt, and sending one or a transaction of them.

use reqwest::Method;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::peer::under;
use wardbell_fhir::notification::Envelope;
use wardbell_fhir::replies::Response;
use wardbell_fhir::{MEDIA_TYPE, batches};
use wardbell_store::alerts::Disclosed;
use wardbell_store::care::charts;
use wardbell_store::delivery::outbox::Due;
use wardbell_store::{Connection, Result, installation};

use super::Context;
use crate::peers::Peer;

/// The bundle is stored before it is sent, so every attempt has the same bytes. Empty if it cannot be written.
pub async fn bundle(
    connection: &mut Connection,
    destination: &Destination,
    due: &Due,
    disclosed: &Disclosed,
    now: Moment,
) -> Result<String> {
    let recipient = &destination.options.fhir.clone().unwrap_or_default();
    let Some(notification) = charts::notification(connection, disclosed, now).await? else {
        return Ok(String::new());
    };
    let envelope = Envelope {
        id: due.event_id.0,
        at: disclosed.alert.created_at,
        from: &installation::identity(connection).await?,
        endpoint: &destination.url,
        name: &destination.display_name,
        recipient,
    };
    let Some(written) = envelope.write(&notification) else { return Ok(String::new()) };
    let shown = Vec::from_iter(written.ids.iter().map(|id| (id.as_str(), notification.chart.holder)));
    charts::remember(connection, destination.organization, shown).await?;
    due.write(connection, &written.json).await
}

pub async fn send(context: &Context, peer: &Peer, bundle: &str) -> Reply {
    let response = post(context, peer, &under(&peer.base, "$process-message"), bundle, 1).await;
    response.map_or_else(|failure| failure, |response| response.judge())
}

/// A reply for each, or for the first few if the rest are to wait.
pub async fn send_together(context: &Context, peer: &Peer, bundles: &[String]) -> Vec<Reply> {
    let transaction = batches::transaction(bundles.iter().map(String::as_str));
    let replies =
        match post(context, peer, peer.base.trim_end_matches('/'), &transaction, bundles.len()).await {
            Ok(response) => response.judge_each(bundles.len()),
            Err(failure) => Some(vec![failure; bundles.len()]),
        };
    if let Some(replies) = replies {
        return replies;
    }
    let mut replies = Vec::new();
    for bundle in bundles {
        replies.push(send(context, peer, bundle).await);
        if replies.last().is_some_and(|reply| !reply.is_success() && !reply.is_final()) {
            break;
        }
    }
    replies
}

async fn post(
    context: &Context,
    peer: &Peer,
    url: &str,
    body: &str,
    bundles: usize,
) -> Result<Response, Reply> {
    let complete = |request: reqwest::RequestBuilder| {
        request.header(CONTENT_TYPE, MEDIA_TYPE).header(ACCEPT, MEDIA_TYPE).body(body.to_owned())
    };
    let response = context.peers.send(peer, Method::POST, url, complete).await?;
    Ok(context.peers.read(response, context.most_reply_bytes.saturating_mul(bundles)).await?.0)
}
