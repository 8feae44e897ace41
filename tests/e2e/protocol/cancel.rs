//! Cancel requests and statement_timeout stop a statement wherever it is.

use std::time::Duration;

use elastigres_tests::{Action, Cluster, Kind, Launch, Proxy};
use serde_json::json;
use tokio::sync::mpsc;

use super::{Pair, bind, errors};
use crate::wire::Request::{Execute, Parse, Query, Sync};
use crate::wire::{Reply, Wire};

/// Too many rows to gather before the first is sent.
const ENDLESS: &str = "SELECT a, b FROM generate_series(1, 100000) a, generate_series(1, 100000) b";

#[tokio::test]
async fn cancel_stops_a_stream_of_rows() {
    let mut pair = Pair::start().await;
    let copy = format!("COPY ({ENDLESS}) TO STDOUT");
    for requests in [
        &[Query(ENDLESS)][..],
        &[Query(&copy)],
        &[
            Parse("", ENDLESS, &[]),
            bind("", "", &[]),
            Execute("", 0),
            Sync,
        ],
    ] {
        for wire in [&mut pair.reference, &mut pair.product] {
            wire.send(requests).await;
            while !is_data(&next(wire).await) {}
            wire.cancel(wire.key).await;
            // No more can follow than the sockets' buffers hold.
            let mut replies = Vec::new();
            for _ in 0..5_000_000 {
                replies = vec![next(wire).await];
                if !is_data(&replies[0]) {
                    break;
                }
            }
            assert_eq!(errors(&replies), ["57014"], "{requests:?}");
            assert_eq!(wire.receive().await, Reply::Ready('I'));
        }
        pair.query("SELECT 'still here'").await;
    }
    pair.finish();
}

fn is_data(reply: &Reply) -> bool {
    matches!(reply, Reply::Row(_) | Reply::CopyData(_))
}

async fn next(wire: &mut Wire) -> Reply {
    let reply = wire.receive().await;
    let is_end = matches!(reply, Reply::Ready(_) | Reply::Lost(_));
    assert!(!is_end, "the statement ended early: {reply:?}");
    reply
}

#[tokio::test]
async fn cancel_stops_the_wait_for_a_slow_cluster() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.index("slow", json!({"n": {"type": "long"}})).await;
    let proxy = Proxy::start(&cluster).await;
    let server = Launch::url(&proxy.url).serve().await;
    let mut wire = Wire::connect(&server.url()).await;
    let sum = format!("SELECT sum(n) FROM {index}");
    assert!(errors(&wire.query(&sum).await).is_empty());

    let (arrived, mut arrivals) = mpsc::unbounded_channel();
    proxy.set_rule(move |_| {
        arrived.send(()).ok();
        Action::Delay(Duration::from_secs(600))
    });
    wire.query("BEGIN").await;
    wire.send(&[Query(&sum)]).await;
    arrivals.recv().await;
    wire.cancel(wire.key).await;
    let replies = wire.until_ready().await;
    assert_eq!(errors(&replies), ["57014"]);
    assert_eq!(replies.last(), Some(&Reply::Ready('E')));

    proxy.forward_all();
    assert!(errors(&wire.query(&format!("ROLLBACK; {sum}")).await).is_empty());
}

#[tokio::test]
async fn a_late_cancel_or_a_wrong_key_does_nothing() {
    let mut pair = Pair::start().await;
    let wire = &mut pair.product;
    wire.cancel(wire.key).await;
    wire.send(&[Query("SELECT pg_sleep(0.3)")]).await;
    wire.cancel((wire.key.0, !wire.key.1)).await;
    let replies = wire.until_ready().await;
    assert!(
        replies.contains(&Reply::Complete("SELECT 1".into())),
        "{replies:?}"
    );
}

#[tokio::test]
async fn statement_timeout_covers_execution() {
    let mut pair = Pair::start().await;
    let busy = format!("SELECT max(a + b) FROM ({ENDLESS}) t");
    for sql in ["SELECT pg_sleep(60)", &busy] {
        let limited = format!("BEGIN; SET LOCAL statement_timeout = '200ms'; {sql}");
        pair.refused(&limited, "57014").await;
        pair.query("ROLLBACK").await;
    }
    pair.finish();
}
