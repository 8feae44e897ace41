//! The wire protocol, mostly by sending the same messages to PostgreSQL and to elastigres.

mod cancel;
mod catalog;
mod copy;
mod extended;
mod objects;
mod simple;
mod types;

use elastigres_tests::{Cluster, Kind, Postgres, Server};

use crate::wire::{Reply, Request, Wire};

/// A connection to each server. Differences pile up until [`Pair::finish`], so that one run shows all.
struct Pair {
    reference: Wire,
    product: Wire,
    differences: Vec<String>,
    cluster: Cluster,
    server: Server,
    postgres: Postgres,
}

impl Pair {
    async fn start() -> Self {
        let cluster = Cluster::new(Kind::Es8);
        let (postgres, server) = tokio::join!(Postgres::create(), Server::start(&cluster));
        Self {
            reference: Wire::connect(&postgres.url).await,
            product: Wire::connect(&server.url()).await,
            differences: Vec::new(),
            cluster,
            server,
            postgres,
        }
    }

    async fn query(&mut self, sql: &str) -> Vec<Reply> {
        self.exchange(&[Request::Query(sql)], &[]).await
    }

    async fn refused(&mut self, sql: &str, code: &str) {
        self.exchange(&[Request::Query(sql)], &[code]).await;
    }

    /// Gives PostgreSQL's replies, whose errors must be `codes`: a typo cannot pass as agreement.
    async fn exchange(&mut self, requests: &[Request<'_>], codes: &[&str]) -> Vec<Reply> {
        let replies = self.reference.exchange(requests).await;
        assert_eq!(errors(&replies), codes, "{requests:?}: {replies:?}");
        let answer = self.product.exchange(requests).await;
        let (want, got) = (transcript(&replies), transcript(&answer));
        if want != got {
            let error = answer.iter().find(|r| matches!(r, Reply::Error(_)));
            let error = error.map(|e| format!("\n   {e:?}")).unwrap_or_default();
            let difference = format!("{requests:?}\n   want {want}\n   got  {got}{error}");
            assert!(!got.contains("Lost("), "{difference}");
            self.differences.push(difference);
        }
        replies
    }

    fn finish(self) {
        let all = self.differences;
        assert!(all.is_empty(), "{} differ\n{}", all.len(), all.join("\n"));
    }
}

fn errors(replies: &[Reply]) -> Vec<&str> {
    let codes = replies.iter().filter_map(|reply| match reply {
        Reply::Error(report) => Some(report.code.as_str()),
        _ => None,
    });
    codes.collect()
}

/// What a client can rely on. The protocol leaves open the wording of errors, whether columns are
/// described before one, and where changed parameters are reported before ReadyForQuery.
fn transcript(replies: &[Reply]) -> String {
    let (mut lines, mut changes) = (Vec::new(), Vec::new());
    for (index, reply) in replies.iter().enumerate() {
        match reply {
            Reply::Parameter(name, value) => changes.push(format!("{name}={value}")),
            Reply::Ready(status) => {
                changes.sort();
                lines.append(&mut changes);
                lines.push(format!("Ready {status}"));
            }
            Reply::Columns(_) if matches!(replies.get(index + 1), Some(Reply::Error(_))) => {}
            Reply::Columns(all) => {
                lines.push(Vec::from_iter(all.iter().map(ToString::to_string)).join(", "));
            }
            Reply::Error(report) => lines.push(format!("Error {}", report.code)),
            Reply::Notice(report) => lines.push(format!("Notice {}", report.code)),
            Reply::Complete(text) | Reply::Other(text) => lines.push(text.clone()),
            other => lines.push(format!("{other:?}")),
        }
    }
    lines.join(" ¶ ")
}

/// Binds values in text form, and asks for text.
fn bind<'a>(portal: &'a str, statement: &'a str, values: &'a [Option<&'a [u8]>]) -> Request<'a> {
    Request::Bind {
        portal,
        statement,
        formats: &[],
        values,
        results: &[],
    }
}
