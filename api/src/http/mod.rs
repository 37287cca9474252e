//! The HTTP server.

mod document;
mod lingering;
mod versions;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use poem::endpoint::BoxEndpoint;
use poem::error::ResponseError;
use poem::http::header;
use poem::listener::TcpAcceptor;
use poem::middleware::{CatchPanic, NormalizePath, SetHeader, TrailingSlash};
use poem::{Endpoint, EndpointExt, Route, Server};
use poem_openapi::OpenApiService;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::access::Login;
use crate::audit::AuditLog;
use crate::health::Health;
use crate::wire::ApiError;
use crate::{Api, callbacks, census, intake, messages, operator, patients, reviews, rosters, sandbox};
use document::WithExamples;
use versions::BothVersions;

/// Longer than the idle timeout of the usual load balancers, so that they close first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(620);

impl Api {
    pub async fn serve_http(
        self: Arc<Self>,
        listener: TcpListener,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let customers =
            (Login, BothVersions(patients::ROUTES), callbacks::ROUTES, BothVersions(sandbox::Sandbox));
        let hospitals = (intake::HttpIntake, messages::MessageLog, census::ROUTES);
        let routes = WithExamples((
            customers,
            hospitals,
            rosters::Rosters,
            reviews::Reviews,
            AuditLog,
            operator::ROUTES,
            Health,
        ));
        let service = OpenApiService::new(routes, "Wardbell", env!("CARGO_PKG_VERSION"))
            .description(document::INTRODUCTION);
        let routes = Route::new()
            .at("/openapi.json", poem::get(service.spec_endpoint()))
            .at("/docs", poem::get(document::page(service.swagger_ui_html())))
            .nest("/", service);
        serve(with_conventions(routes.data(self.database.clone()).data(self)), listener, stop).await
    }

    /// For a process that only works in the background.
    pub async fn serve_health(
        self: Arc<Self>,
        listener: TcpListener,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let routes =
            Route::new().nest("/", OpenApiService::new(Health, "Wardbell", env!("CARGO_PKG_VERSION")));
        serve(with_conventions(routes.data(self.database.clone())), listener, stop).await
    }
}

/// What every route has in common.
fn with_conventions(routes: impl Endpoint + 'static) -> BoxEndpoint<'static> {
    let headers = SetHeader::new()
        .overriding(header::CACHE_CONTROL, "no-store")
        .overriding(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    routes
        .before(async |request| Ok(lingering::linger(versions::free_reserved_ids(request))))
        .with(NormalizePath::new(TrailingSlash::Trim))
        .catch_all_error(async |error| ApiError::from_framework(error).as_response())
        .with(CatchPanic::new().with_handler(|_| ApiError::internal("a handler panicked").as_response()))
        .with(headers)
        .boxed()
}

async fn serve(
    routes: BoxEndpoint<'static>,
    listener: TcpListener,
    stop: CancellationToken,
) -> io::Result<()> {
    Server::new_with_acceptor(TcpAcceptor::from_tokio(listener)?)
        .idle_timeout(IDLE_TIMEOUT)
        .run_with_graceful_shutdown(routes, stop.cancelled_owned(), None)
        .await
}
