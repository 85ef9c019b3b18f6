//! The web console's files, from console/, built into the binary.

use axum::Router;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

/// Only our own files are loaded, and no other page may frame ours.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($folder:literal: $($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../", $folder, "/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = files!("console":
    "api.js", "changes.js", "criteria.js", "differences.js", "dom.js", "editor.js", "fields.js", "form.js", "icon.svg",
    "import.js", "ladder.js", "main.js", "navigation.js", "overview.js", "plot.js", "references.js", "replay.js",
    "search.js", "session.js", "sign-in.js", "style.css", "subscriber.js", "trace.js", "traces.js", "traffic.js",
    "widgets.js",
);

/// Offered by the replay page.
const EXAMPLES: &[(&str, &str)] = files!("soap/examples":
    "charging-changed.xml", "dsai-changed.xml", "filter-criteria-changed.xml", "identity-added.xml",
    "ip-address-changed.xml", "psi-deactivated.xml", "registration-changed.xml", "repository-data-changed.xml",
    "repository-data-removed.xml", "scscf-changed.xml", "subscriber-deleted.xml", "ue-reachable.xml",
);

/// These hold no user data, so they need no token.
pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut router = Router::new()
        .route("/", get(async || respond("index.html", include_str!("../../console/index.html"))))
        .route("/console/examples.json", get(async || respond("examples.json", examples())));
    for &(name, content) in FILES {
        router = router.route(&format!("/console/{name}"), get(move || async move { respond(name, content) }));
    }
    router
}

fn examples() -> String {
    EXAMPLES.iter().copied().collect::<serde_json::Value>().to_string()
}

fn respond(name: &str, content: impl IntoResponse) -> Response {
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("json") => "application/json",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (CONTENT_TYPE, content_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "no-referrer"),
        // After an upgrade, old and new modules must not meet.
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, content).into_response()
}
