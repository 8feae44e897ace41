//! A loopback web server for fixed files, which also lists them as an S3 bucket would.

use std::collections::BTreeMap;
use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, Uri};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

/// Serves each file at `/bucket/NAME`. Stops on drop.
#[derive(Debug)]
pub struct FileServer {
    pub url: String,
    task: JoinHandle<()>,
}

type Files = BTreeMap<String, Bytes>;

impl FileServer {
    pub async fn start(files: &[(&str, &[u8])]) -> Self {
        let own = |(name, bytes): &(&str, &[u8])| (name.to_string(), Bytes::copy_from_slice(bytes));
        let files: Files = files.iter().map(own).collect();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let task = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let service = service_fn(|request| {
                    std::future::ready(Ok::<_, Infallible>(answer(&files, request.uri())))
                });
                let mut http = http1::Builder::new();
                http.keep_alive(false)
                    .serve_connection(TokioIo::new(stream), service)
                    .await
                    .ok();
            }
        });
        Self { url, task }
    }
}

impl Drop for FileServer {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn answer(files: &Files, uri: &Uri) -> Response<Full<Bytes>> {
    let body = match uri.query().filter(|query| query.contains("list-type=2")) {
        Some(query) => Some(listing(files, query)),
        None => uri
            .path()
            .strip_prefix("/bucket/")
            .and_then(|name| files.get(name).cloned()),
    };
    let response = Response::builder()
        .status(if body.is_some() { 200 } else { 404 })
        .header("etag", "\"1\"")
        .header("last-modified", "Mon, 01 Jan 2024 00:00:00 GMT");
    response.body(body.unwrap_or_default().into()).unwrap()
}

fn listing(files: &Files, query: &str) -> Bytes {
    let prefix = query
        .split('&')
        .find_map(|pair| pair.strip_prefix("prefix="));
    let prefix = prefix.unwrap_or("").replace("%2F", "/");
    let mut xml = String::from("<ListBucketResult>");
    for (name, bytes) in files.iter().filter(|(name, _)| name.starts_with(&prefix)) {
        xml += &format!(
            "<Contents><Key>{name}</Key><Size>{}</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>",
            bytes.len()
        );
    }
    (xml + "</ListBucketResult>").into()
}
