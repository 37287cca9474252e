//! The styles and scripts, which are part of the binary.

use std::sync::LazyLock;

use poem::http::header;
use poem::web::Path;
use poem::{IntoResponse, Response, handler};
use wardbell_domain::secret::digest_of_parts;

use super::ROOT;
use crate::wire::{ApiError, ApiResult};

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 3] = [
    (
        "console.css",
        "text/css; charset=utf-8",
        concat!(
            include_str!("assets/base.css"),
            include_str!("assets/parts.css"),
            include_str!("assets/pages.css")
        ),
    ),
    (
        "console.js",
        SCRIPT,
        concat!(
            include_str!("assets/refresh.js"),
            include_str!("assets/forms.js"),
            include_str!("assets/census.js")
        ),
    ),
    ("bell.svg", "image/svg+xml", include_str!("assets/bell.svg")),
];

static VERSION: LazyLock<u32> =
    LazyLock::new(|| u32::from_be_bytes(digest_of_parts(ASSETS.map(|(.., text)| text.as_bytes()))));

/// It changes with the content, so a browser may keep what it has for ever.
pub fn address(name: &str) -> String {
    format!("{ROOT}/assets/{name}?v={:x}", *VERSION)
}

#[handler]
pub fn serve(Path(name): Path<String>) -> ApiResult<Response> {
    let (_, kind, text) =
        ASSETS.into_iter().find(|(own, ..)| *own == name).ok_or_else(|| ApiError::not_found("page"))?;
    Ok(text
        .with_content_type(kind)
        .with_header(header::CACHE_CONTROL, "max-age=31536000, immutable")
        .into_response())
}
