//! The HTTP server.

mod document;
mod lingering;
mod serving;
mod versions;

use std::sync::Arc;

use poem::endpoint::BoxEndpoint;
use poem::error::ResponseError;
use poem::http::{HeaderValue, header};
use poem::middleware::{CatchPanic, NormalizePath, TrailingSlash};
use poem::{Endpoint, EndpointExt, PathPattern, Response, Route};
use poem_openapi::{OpenApi, OpenApiService};
use tokio_util::sync::CancellationToken;

use crate::access::Login;
use crate::audit::AuditLog;
use crate::health::Health;
use crate::wire::ApiError;
use crate::{
    Api, Listener, alarms, callbacks, care, census, consent, console, destinations, fhir, intake, link,
    messages, operator, patients, reviews, rosters, sandbox, users,
};
use document::Documented;
use versions::BothVersions;

impl Api {
    pub async fn serve_http(self: Arc<Self>, listener: Listener, stop: CancellationToken) {
        let routes = Route::new()
            .at("/openapi.json", document::on_demand("application/json", || service().spec()))
            .at(
                "/docs",
                document::on_demand("text/html; charset=utf-8", || {
                    document::page(&service().swagger_ui_html())
                }),
            )
            .nest(console::ROOT, console::routes())
            .nest("/", service());
        let routes = routes
            .before(async |request| Ok(console::take_the_front_door(request)))
            .around(fhir::conventions);
        self.serve(routes, listener, stop).await
    }

    /// For a process that only works in the background.
    pub async fn serve_health(self: Arc<Self>, listener: Listener, stop: CancellationToken) {
        let routes =
            Route::new().nest("/", OpenApiService::new(Health, "Wardbell", env!("CARGO_PKG_VERSION")));
        self.serve(routes, listener, stop).await
    }

    async fn serve(
        self: Arc<Self>,
        routes: impl Endpoint + 'static,
        listener: Listener,
        stop: CancellationToken,
    ) {
        serving::serve(
            with_conventions(routes.data(self.clone())),
            listener,
            self.limits.http_connections,
            stop,
        )
        .await;
    }
}

fn service() -> OpenApiService<impl OpenApi, ()> {
    let customers = (
        Login,
        BothVersions(patients::ROUTES),
        callbacks::ROUTES,
        destinations::ROUTES,
        care::ROUTES,
        consent::ROUTES,
        BothVersions(sandbox::Sandbox),
    );
    let hospitals = (intake::HttpIntake, messages::MessageLog, census::ROUTES, alarms::Alarms);
    let routes = Documented((
        customers,
        hospitals,
        fhir::ROUTES,
        (BothVersions(link::Configs), link::ROUTES),
        rosters::Rosters,
        reviews::Reviews,
        users::Users,
        AuditLog,
        operator::ROUTES,
        Health,
    ));
    OpenApiService::new(routes, "Wardbell", env!("CARGO_PKG_VERSION")).description(document::INTRODUCTION)
}

/// What every route has in common.
fn with_conventions(routes: impl Endpoint + 'static) -> BoxEndpoint<'static> {
    let with_headers = async |mut response: Response| {
        let headers = response.headers_mut();
        headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        Ok(response)
    };
    routes
        .before(async |request| Ok(lingering::linger(versions::free_reserved_ids(request))))
        .with(NormalizePath::new(TrailingSlash::Trim))
        .catch_all_error(async |error| {
            keeping_the_route(error, |error| ApiError::from_framework(error).as_response())
        })
        .with(CatchPanic::new().with_handler(|_| ApiError::internal("a handler panicked").as_response()))
        .map_to_response()
        .and_then(with_headers)
        .boxed()
}

/// So that the log and the metrics have the route of an error too.
pub fn keeping_the_route(error: poem::Error, reply: impl FnOnce(poem::Error) -> Response) -> Response {
    let route = error.data::<PathPattern>().cloned();
    let mut response = reply(error);
    route.into_iter().for_each(|route| response.set_data(route));
    response
}
