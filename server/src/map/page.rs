//! Puts a map's page together. Whatever a user wrote goes into it as JSON, and never as markup.

use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Page {
    pub title: Option<String>,
    pub color: Option<String>,
    pub tiles: Option<String>,
    pub attribution: Option<String>,
}

impl Page {
    /// `collection` is GeoJSON.
    pub(super) fn html(&self, collection: &str) -> String {
        // In JSON a `<` stands only within strings, where its escape keeps it from ending the element.
        let data = |id: &str, json: &str| {
            format!(
                "<script type=\"application/json\" id=\"{id}\">{}</script>\n",
                json.replace('<', "\\u003c")
            )
        };
        let code = [
            include_str!("colors.js"),
            include_str!("layer.js"),
            include_str!("view.js"),
        ]
        .concat();
        let nonce = uuid::Uuid::new_v4().simple();
        let images = if self.tiles.is_some() {
            "http: https:"
        } else {
            ""
        };
        let policy = format!(
            "default-src 'none'; style-src 'unsafe-inline'; script-src 'nonce-{nonce}'; img-src data: {images}"
        );
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{policy}\">\n{}{}{}\
             <script type=\"module\" nonce=\"{nonce}\">\n{code}</script>\n</html>\n",
            include_str!("page.html"),
            data("settings", &serde_json::to_string(self).unwrap_or_default()),
            data("features", collection),
        )
    }
}
