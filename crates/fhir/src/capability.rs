//! What this server says that it does.

use serde_json::{Value, json};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;

use crate::codes::{da_vinci, hl7};
use crate::json::{concept, time};
use crate::resources::ResourceType;
use crate::search::{Form, parameters};
use crate::smart::{ACCEPTED_ALGORITHMS, token_url};

pub fn statement(base: &str, now: Moment) -> Value {
    let resource = |kind: &ResourceType| {
        let parameter = |(name, form, _): (&str, Form, &str)| {
            json!({
                "name": name,
                "type": match form { Form::Token => "token", Form::Reference(_) => "reference", Form::Date => "date" },
            })
        };
        json!({
            "type": kind, "supportedProfile": kind.profiles(), "versioning": "no-version",
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": Vec::from_iter(parameters(*kind).into_iter().map(parameter)),
        })
    };
    let in_messages = |kind: &str, profiles: &[&str]| {
        let profiles = Vec::from_iter(profiles.iter().map(|name| da_vinci(name)));
        json!({
            "type": kind,
            "supportedProfile": profiles,
            "documentation": "Only in notifications. It cannot be read or searched.",
        })
    };
    let headers = [
        "admit-notification-messageheader",
        "transfer-notification-messageheader",
        "discharge-notification-messageheader",
        "notifications-messageheader",
    ];
    let resources = ResourceType::ALL
        .iter()
        .map(resource)
        .chain([in_messages("Bundle", &["notifications-bundle"]), in_messages("MessageHeader", &headers)]);
    json!({
        "resourceType": "CapabilityStatement", "status": "active", "date": time(now), "kind": "instance",
        "software": {"name": "Wardbell", "version": env!("CARGO_PKG_VERSION")},
        "implementation": {"description": "Wardbell", "url": base},
        "fhirVersion": "4.0.1", "format": ["json", crate::MEDIA_TYPE],
        "implementationGuide": ["http://hl7.org/fhir/us/davinci-alerts/ImplementationGuide/hl7.fhir.us.davinci-alerts"],
        "rest": [{
            "mode": "server",
            "security": {
                "extension": [{
                    "url": "http://fhir-registry.smarthealthit.org/StructureDefinition/oauth-uris",
                    "extension": [{"url": "token", "valueUri": token_url(base)}],
                }],
                "service": [concept(&hl7("restful-security-service"), "SMART-on-FHIR")],
            },
            "resource": Vec::from_iter(resources),
            "interaction": (["transaction", "batch"].map(|code| json!({"code": code, "documentation": "Only of $process-message."}))),
            "operation": [
                {
                    "name": "process-message",
                    "definition": "http://hl7.org/fhir/OperationDefinition/MessageHeader-process-message",
                    "documentation": "Only synchronous.",
                },
                {
                    "name": "export",
                    "definition": "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/export",
                    "documentation": "Only of the type Bundle: the caller's notifications.",
                },
            ],
        }],
    })
}

pub fn smart_configuration(base: &str) -> Value {
    json!({
        "token_endpoint": token_url(base),
        "jwks_uri": format!("{base}/.well-known/jwks.json"),
        "grant_types_supported": ["client_credentials"],
        "token_endpoint_auth_methods_supported": ["private_key_jwt"],
        "token_endpoint_auth_signing_alg_values_supported": ACCEPTED_ALGORITHMS,
        "scopes_supported": ["system/Bundle.c", "system/Bundle.write", "system/*.rs", "system/*.read"],
        "capabilities": ["client-confidential-asymmetric", "permission-v1", "permission-v2"],
        "code_challenge_methods_supported": ["S256"],
    })
}
