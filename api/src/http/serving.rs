//! HTTP/1.1 connections, with bounds on what each may hold that the framework's own server does not offer.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use poem::endpoint::BoxEndpoint;
use poem::http::uri::Scheme;
use poem::http::{HeaderValue, Method};
use poem::web::{LocalAddr, RemoteAddr};
use poem::{Endpoint, PathPattern, Request, Response};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;
use uuid::Uuid;

use crate::listener::{Accepted, Listener};
use crate::metrics;

/// Longer than the idle timeout of the usual load balancers, so that they close first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(620);
/// A request's line and headers must fit.
const BUFFER_BYTES: usize = 64 * 1024;
const REQUEST_ID: &str = "x-request-id";

pub async fn serve(
    routes: BoxEndpoint<'static>,
    listener: Listener,
    most_connections: usize,
    stop: CancellationToken,
) {
    let (routes, stopping) = (Arc::new(routes), stop.clone());
    let scheme = if listener.tls.is_some() { Scheme::HTTPS } else { Scheme::HTTP };
    let converse = move |Accepted { stream, peer, .. }| {
        let (routes, scheme, stop) = (routes.clone(), scheme.clone(), stopping.clone());
        let service = hyper::service::service_fn(move |request| {
            let (routes, request) = (
                routes.clone(),
                Request::from((request, LocalAddr::default(), RemoteAddr(peer.into()), scheme.clone())),
            );
            async move { Ok::<hyper::Response<_>, Infallible>(answer(&routes, request).await.into()) }
        });
        async move {
            let mut builder = http1::Builder::new();
            builder.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT).max_buf_size(BUFFER_BYTES);
            let mut connection =
                pin!(builder.serve_connection(TokioIo::new(stream), service).with_upgrades());
            // Its errors are clients that leave, or that hyper has answered itself.
            if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
            Ok(())
        }
    };
    listener.serve(("http", most_connections), &stop, converse).await;
}

/// The log gets the route's pattern, since a path or a query may name a patient.
async fn answer(routes: &BoxEndpoint<'static>, request: Request) -> Response {
    let is_an_id = |id: &&str| {
        (1..=64).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let id =
        request.header(REQUEST_ID).filter(is_an_id).map_or_else(|| Uuid::now_v7().to_string(), str::to_owned);
    let (span, began) = (tracing::error_span!("request", request_id = id), Instant::now());
    let known = [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];
    let method = known.iter().find(|one| one == request.method()).map_or("other", Method::as_str);
    let mut response = routes.get_response(request).instrument(span.clone()).await;
    response.headers_mut().extend(
        HeaderValue::try_from(id).ok().map(|id| (poem::http::HeaderName::from_static(REQUEST_ID), id)),
    );

    let (route, status, took) = (
        response.data::<PathPattern>().map_or("none", |pattern| &pattern.0),
        response.status(),
        began.elapsed(),
    );
    metrics::count_request(route, status.as_str(), took);
    let (status, milliseconds) = (status.as_u16(), took.as_millis() as u64);
    span.in_scope(|| match route {
        "/healthz" | "/readyz" | "/metrics" => {
            tracing::debug!(method, route, status, milliseconds, "answered")
        }
        _ => tracing::info!(method, route, status, milliseconds, "answered"),
    });
    response
}
