//! A statement that is stopped leaves nothing behind in the cluster, and SIGTERM lets work finish.

use elastigres_tests::{
    Action, ClosedPort, Cluster, Kind, Launch, Proxy, Server, Session, eventually, on_every_cluster,
};
use tokio::sync::mpsc;

use crate::wire::Request::{Flush, Query};
use crate::wire::{Reply, Wire};

async fn is_running(observer: &Session, text: &str) -> bool {
    observer
        .text(&format!(
            "SELECT count(*) FROM pg_stat_activity \
             WHERE state = 'active' AND starts_with(query, '{text}')"
        ))
        .await
        == "1"
}

#[tokio::test]
async fn a_scan_that_is_stopped_mid_stream_closes_its_cursors() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("stopped", 3000).await;
        let server = Server::start(&cluster).await;
        let observer = server.connect().await;
        for how in ["cancel", "terminate", "timeout", "disconnect"] {
            let mut wire = Wire::connect(&server.url()).await;
            let timeout = if how == "timeout" { 3000 } else { 0 };
            wire.query(&format!(
                "SET es.scroll.size = 10; SET statement_timeout = {timeout}"
            ))
            .await;
            // Far more than the sockets hold, so it cannot end while nobody reads.
            wire.send(&[Query(&format!("SELECT rpad(n::text, 100000) FROM {index}"))])
                .await;
            if how != "timeout" {
                eventually("a cursor is open", async || index.open_contexts().await > 0).await;
            }
            let mut wire = Some(wire).filter(|_| how != "disconnect");
            if let (Some(wire), "cancel" | "terminate") = (&wire, how) {
                observer
                    .check(&format!("SELECT pg_{how}_backend({}) --> t", wire.key.0))
                    .await;
            }
            if let Some(wire) = &mut wire {
                tokio::time::sleep(std::time::Duration::from_millis(timeout)).await;
                let error = loop {
                    match wire.receive().await {
                        Reply::Columns(_) | Reply::Row(_) => {}
                        other => break other,
                    }
                };
                assert!(format!("{error:?}").contains("57014"), "{how}: {error:?}");
            }
            eventually(
                &format!("{} has no cursor after a {how}", cluster.kind),
                async || index.open_contexts().await == 0,
            )
            .await;
        }
    })
    .await;
}

/// A cluster cancels a search whose connection is closed. On 6.8 it has to be asked.
#[tokio::test]
async fn a_cancel_ends_the_request_that_is_on_its_way() {
    for (kind, sql, slow) in [
        (Kind::Es8, "SELECT sum(n) FROM $t", "stats"),
        (Kind::Es8, "SELECT n FROM $t", "search_after"),
        (Kind::Es6, "SELECT n FROM $t", "scroll_id"),
    ] {
        let index = Cluster::new(kind).numbers("slow", 30).await;
        let proxy = Proxy::start(&index.cluster).await;
        let server = Launch::url(&proxy.url).serve().await;
        let (session, observer) = (
            server.connect().await.with("t", &index),
            server.connect().await,
        );
        let pid = session
            .text("SET es.scroll.size = 5; SELECT pg_backend_pid()")
            .await;
        let (events, mut event) = mpsc::unbounded_channel();
        let mut events = Some(events);
        proxy.set_rule(
            move |request| match events.take_if(|_| request.body.contains(slow)) {
                // The channel closes when the proxy drops this, at a hang-up.
                Some(events) => Action::ForwardAfter(Box::pin(async move {
                    events.send(()).unwrap();
                    std::future::pending::<()>().await;
                    drop(events)
                })),
                None => Action::Forward,
            },
        );
        let stop = async {
            event.recv().await.unwrap();
            observer
                .run(&format!("SELECT pg_cancel_backend({pid})"))
                .await;
        };
        assert_eq!(tokio::join!(session.error(sql), stop).0.code, "57014");
        eventually("the request is dropped", async || event.is_closed()).await;
        eventually("its cursors are closed", async || {
            index.open_contexts().await == 0
        })
        .await;
        if kind == Kind::Es6 {
            eventually("tasks are looked up", async || {
                !proxy.take_log_of("_tasks").is_empty()
            })
            .await;
        }
    }
}

#[tokio::test]
async fn a_client_that_stops_reading_or_only_flushes_is_still_ended() {
    let closed = ClosedPort::reserve();
    let server = Launch::url(&closed.url).serve().await;
    let observer = server.connect().await;
    let mut deaf = Wire::connect(&server.url()).await;
    deaf.send(&[Query(
        "SELECT repeat('x', 1000) FROM generate_series(1, 1000000)",
    )])
    .await;
    eventually("it runs", async || {
        is_running(&observer, "SELECT repeat").await
    })
    .await;
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    observer
        .run(&format!("SELECT pg_terminate_backend({})", deaf.key.0))
        .await;
    eventually("it is gone", async || {
        observer.text("SELECT count(*) FROM pg_stat_activity").await == "1"
    })
    .await;

    let mut idle = Wire::connect(&server.url()).await;
    idle.query("SET idle_in_transaction_session_timeout = 1000; BEGIN")
        .await;
    idle.send(&[Flush]).await;
    assert!(format!("{:?}", idle.receive().await).contains("25P03"));
}

#[tokio::test]
async fn sigterm_lets_transactions_end_and_then_cancels_the_rest() {
    let closed = ClosedPort::reserve();
    let mut server = Launch::source(&closed.url, "[limits]\ndrain_time = '8s'")
        .serve()
        .await;
    let (open, endless, observer) = (
        server.connect().await,
        server.connect().await,
        server.connect().await,
    );
    let mut idle = Wire::connect(&server.url()).await;
    open.run("BEGIN").await;
    let drain = async {
        eventually("it sleeps", async || {
            is_running(&observer, "SELECT pg_sleep").await
        })
        .await;
        server.signal("TERM").await;
        assert!(format!("{:?}", idle.receive().await).contains("57P01"));
        assert!(server.connect_to("es").await.is_err());
        open.check("SELECT 1 --> 1\nCOMMIT --> OK").await;
        eventually("it is closed after its transaction", async || {
            open.is_closed()
        })
        .await;
    };
    assert_eq!(
        tokio::join!(endless.error("SELECT pg_sleep(600)"), drain)
            .0
            .code,
        "57014"
    );
    assert!(server.ended().await);
}
