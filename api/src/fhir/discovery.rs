//! What the FHIR server tells anybody, with no token.

use poem::Request;
use poem_openapi::{Object, OpenApi};
use serde_json::Value;
use wardbell_fhir::capability;
use wardbell_fhir::smart::Keys;
use wardbell_store::installation;

use super::wire::{Fhir, FhirResult, Standard};
use crate::Api;
use crate::wire::Tag;

pub struct Discovery;

#[derive(Object)]
struct SmartConfiguration {
    token_endpoint: String,
}

#[derive(Object)]
struct KeySet {
    keys: Vec<Value>,
}

#[OpenApi(tag = "Tag::Fhir")]
impl Discovery {
    /// Get the CapabilityStatement
    #[oai(path = "/fhir/metadata", method = "get", operation_id = "get_fhir_metadata")]
    async fn metadata(&self, request: &Request) -> FhirResult {
        let api = Api::of(request)?;
        Ok(Fhir(capability::statement(&api.fhir_base_for(request), api.clock.now())))
    }

    /// Get the SMART configuration
    #[oai(
        path = "/fhir/.well-known/smart-configuration",
        method = "get",
        operation_id = "get_smart_configuration"
    )]
    async fn smart_configuration(&self, request: &Request) -> FhirResult<Standard<SmartConfiguration>> {
        Ok(capability::smart_configuration(&Api::of(request)?.fhir_base_for(request)).into())
    }

    /// Get the public keys that this installation signs its SMART assertions with
    #[oai(path = "/fhir/.well-known/jwks.json", method = "get", operation_id = "get_jwks")]
    async fn jwks(&self, request: &Request) -> FhirResult<Standard<KeySet>> {
        let mut connection = Api::of(request)?.database.connection().await?;
        Ok(installation::smart_keys(&mut connection, Keys::generate).await?.public().into())
    }
}
