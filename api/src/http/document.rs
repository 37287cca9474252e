//! What the OpenAPI document says beyond the handlers' own words.

use std::collections::HashMap;
use std::sync::LazyLock;

use poem::endpoint::{BoxEndpoint, make_sync};
use poem::http::Method;
use poem::{Endpoint, Response};
use poem_openapi::OpenApi;
use poem_openapi::registry::{MetaApi, MetaPath, Registry};
use serde_json::Value;

pub const INTRODUCTION: &str = "Hospital admissions, discharges and transfers, as signed webhooks.\n\n\
    Get a token from `GET /auth` and paste it under **Authorize**. Then register a patient, subscribe, and \
    register a callback. Every error is a JSON object with a `message`.";

/// Gives each schema its example from `examples.json`, and names a path once even if two modules serve it.
pub struct Documented<T>(pub T);

impl<T: OpenApi> OpenApi for Documented<T> {
    fn meta() -> Vec<MetaApi> {
        let mut paths: Vec<MetaPath> = Vec::new();
        for path in T::meta().into_iter().flat_map(|api| api.paths) {
            match paths.iter_mut().find(|known| known.path == path.path) {
                Some(known) => known.operations.extend(path.operations),
                None => paths.push(path),
            }
        }
        vec![MetaApi { paths }]
    }

    fn register(registry: &mut Registry) {
        T::register(registry);
        let mut examples: HashMap<String, Value> =
            serde_json::from_str(include_str!("examples.json")).unwrap_or_default();
        for (name, schema) in &mut registry.schemas {
            schema.example = examples.remove(name);
        }
    }

    fn add_routes(self, routes: &mut HashMap<String, HashMap<Method, BoxEndpoint<'static>>>) {
        self.0.add_routes(routes);
    }
}

/// The page carries its scripts and styles, so it needs no other host.
pub fn page(swagger_ui: &str) -> String {
    swagger_ui.replacen("<title>Swagger UI</title>", "<title>Wardbell API</title>", 1)
}

/// Written when it is first asked for, since that takes megabytes and most processes are never asked.
pub fn on_demand(content_type: &'static str, write: fn() -> String) -> impl Endpoint {
    let text = LazyLock::new(write);
    poem::get(make_sync(move |_| Response::builder().content_type(content_type).body(text.clone())))
}
