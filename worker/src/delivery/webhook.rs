//! One attempt at a webhook, or at PagerDuty.

use std::time::Duration;

use reqwest::Method;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::peer::PeerTls;
use wardbell_domain::delivery::signing::Signatures;
use wardbell_domain::organization::Mode;

use super::Context;
use crate::outbound::{self, failed, retry_after};

pub enum Content {
    CloudEvent(String, Signatures),
    Json(String),
}

pub async fn post(
    context: &Context,
    url: &str,
    mode: Mode,
    content: Content,
    now: Moment,
) -> Result<Reply, Reply> {
    let request = context.peers.outbound.request(Method::POST, url, mode, &PeerTls::default())?;
    let request = match content {
        Content::CloudEvent(body, signatures) => {
            let signed = signatures
                .headers()
                .into_iter()
                .fold(request, |request, (name, value)| request.header(name, value));
            signed.header(CONTENT_TYPE, "application/cloudevents+json").body(body)
        }
        Content::Json(body) => request.header(CONTENT_TYPE, "application/json").body(body),
    };
    let response = request.header(ACCEPT, "*/*").send().await.map_err(failed)?;
    let reply = Reply::Status { code: response.status().as_u16(), retry_after: retry_after(&response, now) };
    // The status has decided. The body is read only so that the connection can be used again.
    let _ = tokio::time::timeout(Duration::from_secs(1), outbound::body(response, context.most_reply_bytes))
        .await;
    Ok(reply)
}
