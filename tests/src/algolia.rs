//! A loopback server with Algolia's documented API and limits, since the service cannot be reached.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

/// The smallest plan's.
const MOST_RECORD_BYTES: usize = 10_000;
/// Less than is asked for, as the service may give, so that every browse needs its cursor.
const PAGE: usize = 7;
const ACTIONS: [&str; 5] = [
    "addObject",
    "updateObject",
    "partialUpdateObject",
    "partialUpdateObjectNoCreate",
    "deleteObject",
];

/// A batch takes effect only once its task has been polled twice. Stops on drop.
#[derive(Debug)]
pub struct Algolia {
    pub url: String,
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

#[derive(Debug, Default)]
struct State {
    indices: BTreeMap<String, BTreeMap<String, Value>>,
    tasks: Vec<Task>,
    faults: VecDeque<u16>,
}

#[derive(Debug)]
struct Task {
    index: String,
    requests: Vec<Value>,
    polls: u32,
}

type Answer = (u16, Value);

impl Algolia {
    pub const APPLICATION: &str = "TESTAPP";
    pub const KEY: &str = "0123456789abcdef";

    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        let task = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let service = service_fn(|request| serve(&shared, request));
                let mut http = http1::Builder::new();
                let connection = http
                    .keep_alive(false)
                    .serve_connection(TokioIo::new(stream), service);
                connection.await.ok();
            }
        });
        Self { url, state, task }
    }

    /// The published records, in the order of their ids.
    pub fn records(&self, index: &str) -> Vec<Value> {
        let state = self.state.lock().unwrap();
        let records = state.indices.get(index).into_iter().flatten();
        records.map(|(_, record)| record.clone()).collect()
    }

    pub fn batch_sizes(&self, index: &str) -> Vec<usize> {
        let state = self.state.lock().unwrap();
        let tasks = state.tasks.iter().filter(|task| task.index == index);
        tasks.map(|task| task.requests.len()).collect()
    }

    /// Answers the next requests with these statuses.
    pub fn fail_next(&self, statuses: impl IntoIterator<Item = u16>) {
        self.state.lock().unwrap().faults.extend(statuses);
    }
}

impl Drop for Algolia {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn serve(
    state: &Mutex<State>,
    request: Request<Incoming>,
) -> Result<Response<Full<Bytes>>, Infallible> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.unwrap().to_bytes();
    let has = |name, value: &str| head.headers.get(name).is_some_and(|sent| sent == value);
    let mut state = state.lock().unwrap();
    let (status, reply) = if let Some(status) = state.faults.pop_front() {
        refuse(status, "Injected fault")
    } else if has("x-algolia-application-id", Algolia::APPLICATION)
        && has("x-algolia-api-key", Algolia::KEY)
    {
        let path = Vec::from_iter(head.uri.path().split('/').skip(1));
        let body = serde_json::from_slice(&body).unwrap_or_default();
        state.answer(head.method.as_str(), &path, &body)
    } else {
        refuse(403, "Invalid Application-ID or API key")
    };
    let response = Response::builder().status(status);
    Ok(response.body(reply.to_string().into()).unwrap())
}

fn refuse(status: u16, message: &str) -> Answer {
    (status, json!({"message": message, "status": status}))
}

impl State {
    fn answer(&mut self, method: &str, path: &[&str], body: &Value) -> Answer {
        match (method, path) {
            ("GET", ["1", "indexes"]) => {
                let items = Vec::from_iter(self.indices.keys().map(|name| json!({"name": name})));
                (200, json!({"items": items, "nbPages": 1}))
            }
            ("POST", ["1", "indexes", index, "batch"]) => self.accept(index, body),
            ("GET", ["1", "indexes", _, "task", id]) => self.poll(id.parse().unwrap()),
            ("POST", ["1", "indexes", index, "browse"]) => self.browse(index, body),
            ("GET", ["1", "indexes", index, id]) => {
                let record = self.indices.get(*index).and_then(|index| index.get(*id));
                record.map_or(refuse(404, "ObjectID does not exist"), |record| {
                    (200, record.clone())
                })
            }
            _ => refuse(404, "Path not supported by Algolia REST API"),
        }
    }

    fn accept(&mut self, index: &str, body: &Value) -> Answer {
        let Some(requests) = body["requests"].as_array() else {
            return refuse(400, "Missing requests");
        };
        for (position, request) in requests.iter().enumerate() {
            let (record, action) = (&request["body"], request["action"].as_str());
            if !ACTIONS.contains(&action.unwrap_or_default()) || !record["objectID"].is_string() {
                return refuse(400, "Invalid action or objectID");
            }
            if record.to_string().len() > MOST_RECORD_BYTES {
                let (status, mut reply) = refuse(400, "Record is too big");
                reply["position"] = position.into();
                reply["objectID"] = record["objectID"].clone();
                return (status, reply);
            }
        }
        let ids = Vec::from_iter(requests.iter().map(|request| &request["body"]["objectID"]));
        self.tasks.push(Task {
            index: index.to_owned(),
            requests: requests.clone(),
            polls: 0,
        });
        (
            200,
            json!({"taskID": self.tasks.len() - 1, "objectIDs": ids}),
        )
    }

    /// Tasks are published in their order.
    fn poll(&mut self, id: usize) -> Answer {
        if self.tasks[id].polls == 0 {
            self.tasks[id].polls = 1;
            return (200, json!({"status": "notPublished"}));
        }
        for task in self.tasks[..=id].iter_mut().filter(|task| task.polls < 2) {
            task.polls = 2;
            let records = self.indices.entry(task.index.clone()).or_default();
            for request in &task.requests {
                apply(
                    records,
                    request["action"].as_str().unwrap(),
                    &request["body"],
                );
            }
        }
        (200, json!({"status": "published"}))
    }

    fn browse(&self, index: &str, body: &Value) -> Answer {
        let Some(records) = self.indices.get(index) else {
            return refuse(404, "Index does not exist");
        };
        let start = body["cursor"].as_str().map_or(0, |at| at.parse().unwrap());
        let mut reply = json!({"hits": Vec::from_iter(records.values().skip(start).take(PAGE))});
        if start + PAGE < records.len() {
            reply["cursor"] = (start + PAGE).to_string().into();
        }
        (200, reply)
    }
}

fn apply(records: &mut BTreeMap<String, Value>, action: &str, body: &Value) {
    let id = body["objectID"].as_str().unwrap();
    match (action, records.get_mut(id)) {
        ("deleteObject", _) => _ = records.remove(id),
        ("partialUpdateObject" | "partialUpdateObjectNoCreate", Some(Value::Object(record))) => {
            record.extend(body.as_object().unwrap().clone());
        }
        ("partialUpdateObjectNoCreate", _) => {}
        _ => _ = records.insert(id.to_owned(), body.clone()),
    }
}
