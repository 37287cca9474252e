//! Routes that answer alike under two paths: the patients under `/api/v1` and `/api/v2`, and Link's configuration with and
//! without `/api`.

use std::collections::HashMap;

use poem::Request;
use poem::endpoint::BoxEndpoint;
use poem::http::Method;
use poem_openapi::OpenApi;
use poem_openapi::registry::{MetaApi, Registry};

const V1: &str = "/api/v1/patients";
const V2: &str = "/api/v2/patients";

pub struct BothVersions<T>(pub T);

fn twin_of(path: &str) -> Option<String> {
    [(V1, V2), ("/census/config", "/api/census/config")]
        .into_iter()
        .find_map(|(one, other)| Some(format!("{other}{}", path.strip_prefix(one)?)))
}

impl<T: OpenApi + Clone> OpenApi for BothVersions<T> {
    fn meta() -> Vec<MetaApi> {
        let twins = T::meta().into_iter().flat_map(|api| api.paths).filter_map(|mut twin| {
            twin.path = twin_of(&twin.path)?;
            twin.operations.iter_mut().for_each(|operation| operation.operation_id = None);
            Some(twin)
        });
        T::meta().into_iter().chain([MetaApi { paths: twins.collect() }]).collect()
    }

    fn register(registry: &mut Registry) {
        T::register(registry);
    }

    fn add_routes(self, routes: &mut HashMap<String, HashMap<Method, BoxEndpoint<'static>>>) {
        let mut twins = HashMap::new();
        self.0.clone().add_routes(&mut twins);
        routes.extend(twins.into_iter().filter_map(|(path, methods)| Some((twin_of(&path)?, methods))));
        self.0.add_routes(routes);
    }
}

/// `search` and `subscriptions` are routes that take only POST, and a customer may have a patient with either
/// as an id. With its first letter percent-encoded, such an id passes those routes and reaches the patient's.
pub fn free_reserved_ids(mut request: Request) -> Request {
    if let Some((base @ (V1 | V2), "search" | "subscriptions")) = request.uri().path().rsplit_once('/')
        && matches!(*request.method(), Method::GET | Method::DELETE)
        && let Some(after_the_s) = request.uri().path().get(base.len() + 2..)
        && let Ok(uri) = format!("{base}/%73{after_the_s}").parse()
    {
        *request.uri_mut() = uri;
    }
    request
}
