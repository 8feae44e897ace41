//! CREATE IMPORT and RUN IMPORT: windows, state, the lock, and crashes.

use std::time::Duration;

use elastigres_tests::{
    Action, Cluster, Index, Kind, Launch, Postgres, Proxy, Session, on_every_cluster, test_env,
};
use futures::FutureExt;
use tokio::sync::oneshot;

const WINDOW: &str = "WHERE updated >= '{lastRun}' AND updated < '{thisRun}'";

/// A source table `$source`, and a target `$t` that an import of the same name fills.
struct Scene {
    source: Index,
    target: Index,
}

impl Scene {
    async fn new(cluster: &Cluster, target_columns: &str) -> (Self, Session) {
        let scene = Self {
            source: cluster.reserve("source"),
            target: cluster.reserve("imported"),
        };
        let session = scene.session(&cluster.url).await;
        let tables = format!(
            "CREATE TABLE $source (id int, updated timestamptz); CREATE TABLE $t ({target_columns})"
        );
        session.run(&tables).await;
        session
            .run("INSERT INTO $source SELECT generate_series(1, 100), '2020-01-01'")
            .await;
        (scene, session)
    }

    async fn session(&self, url: &str) -> Session {
        let session = Launch::url(url)
            .label(self.target.cluster.kind)
            .session()
            .await;
        session.with("source", &self.source).with("t", &self.target)
    }

    /// Holds back the run's third bulk: the first channel tells of it, and the second lets it go.
    fn hold_third_bulk(&self, proxy: &Proxy) -> (oneshot::Receiver<()>, oneshot::Sender<()>) {
        let ((reached, is_reached), (release, is_released)) =
            (oneshot::channel(), oneshot::channel());
        let hold = async move {
            reached.send(()).ok();
            is_released.await.ok();
        };
        let actions = [
            Action::Forward,
            Action::Forward,
            Action::ForwardAfter(hold.boxed()),
        ];
        proxy.on_next(&format!("/{}/_bulk", self.target), actions);
        (is_reached, release)
    }
}

#[tokio::test]
async fn each_run_reads_the_window_since_the_last_success() {
    on_every_cluster(async |cluster| {
        let (scene, session) = Scene::new(&cluster, "id int PRIMARY KEY").await;
        let script = format!(
            "SET TIME ZONE 'Asia/Kolkata' --> OK
             CREATE IMPORT $t AS INSERT INTO $t SELECT id FROM $source {WINDOW} --> OK
             CREATE IMPORT $t AS INSERT INTO $t SELECT 1 --> ERROR 42710
             SELECT last_run, locked, statement LIKE '%{{lastRun}}%' FROM elastigres.imports WHERE name = '$t' --> NULL|f|t
             RUN IMPORT $t --> OK 100"
        );
        session.check(&script).await;
        // Another server finds the state in the cluster. Row 102 is committed late.
        let script = "
            INSERT INTO $source VALUES (101, date_trunc('milliseconds', now())), (102, '2021-01-01'), (103, '2200-01-01') --> OK 3
            RUN IMPORT $t --> OK 1
            RUN IMPORT $t FULL --> OK 102
            SELECT count(*), max(id) FROM $t --> 102|102
            SELECT status, written, last_run < '1901-01-01' FROM elastigres.import_runs WHERE name = '$t'
                ORDER BY started_at --> success|100|t; success|1|f; success|102|t
            SELECT i.last_run = max(r.this_run) FROM elastigres.imports i JOIN elastigres.import_runs r USING (name)
                WHERE name = '$t' GROUP BY i.last_run --> t
            DROP IMPORT $t --> OK
            DROP IMPORT IF EXISTS $t --> OK
            RUN IMPORT $t --> ERROR 42704 ~ $t";
        scene.session(&cluster.url).await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn a_failed_run_keeps_the_state_and_an_overlap_catches_late_commits() {
    let (_scene, session) = Scene::new(&Cluster::new(Kind::Es8), "id int PRIMARY KEY").await;
    let script = format!(
        "CREATE IMPORT $t AS INSERT INTO $t SELECT id / (id - id) FROM $source {WINDOW} --> OK
         RUN IMPORT $t --> ERROR 22012
         SELECT last_run, locked FROM elastigres.imports WHERE name = '$t' --> NULL|f
         SELECT status, error FROM elastigres.import_runs WHERE name = '$t' --> HAS error| ~ division by zero
         CREATE OR REPLACE IMPORT $t OPTIONS (overlap '1 hour') AS INSERT INTO $t SELECT id FROM $source {WINDOW} --> OK
         RUN IMPORT $t --> OK 100
         INSERT INTO $source VALUES (101, date_trunc('second', now()) - interval '30 minutes'), (102, '2021-01-01') --> OK 2
         RUN IMPORT $t --> OK 1
         RUN IMPORT $t --> OK
         SELECT count(*), max(id) FROM $t --> 101|101
         CREATE IMPORT $t_2 OPTIONS (overlap 'soon') AS INSERT INTO $t SELECT 1 --> ERROR 22023 ~ soon
         DROP IMPORT $t --> OK"
    );
    session.check(&script).await;
}

#[tokio::test]
async fn sources_are_found_by_name_and_no_secret_is_saved() {
    let postgres = Postgres::create().await;
    let reference = postgres.connect().await;
    reference
        .run("CREATE TABLE users AS SELECT 1 AS id, 'old' AS name, now() AS updated")
        .await;
    let target = Cluster::new(Kind::Es8).reserve("users");
    let password = test_env("PASSWORD");
    let url = postgres
        .url
        .replace("postgres@", &format!("app:{password}@"));
    let session = target
        .session()
        .await
        .with("url", &url)
        .with("node", &target.cluster.url);
    let script = format!(
        "CREATE DATASOURCE shop (type = 'postgresql', url = '$url') --> OK
         CREATE IMPORT $t AS INSERT INTO $t SELECT * FROM shop.public.users {WINDOW}
             ON CONFLICT (id) DO UPDATE SET name = excluded.name --> OK
         CREATE IMPORT $t_2 AS INSERT INTO $t SELECT * FROM read_csv('$node/a.csv?key=1') --> ERROR ~ secret
         RUN IMPORT $t --> OK 1"
    );
    session.check(&script).await;
    let notices = session.take_notices();
    assert!(
        notices
            .iter()
            .any(|n| n.contains("shop") && n.contains("temporary")),
        "{notices:?}"
    );
    reference
        .run("UPDATE users SET name = 'new', updated = now()")
        .await;
    target
        .session()
        .await
        .check("RUN IMPORT $t --> ERROR ~ shop")
        .await;
    session
        .check("RUN IMPORT $t --> OK 1\nSELECT id, name FROM $t --> 1|new")
        .await;
    let saved = session.text(r#"SELECT _source FROM ".elastigres""#).await;
    assert!(saved.contains(&target.name) && !saved.contains(&password));
    session.run("DROP IMPORT $t").await;
}

const SMALL_BULKS: &str = "CREATE IMPORT $t OPTIONS (es.batch.size.entries 10) AS INSERT INTO $t SELECT id FROM $source WHERE updated >= '{lastRun}'";

#[tokio::test]
async fn a_second_run_is_refused_however_long_the_first_takes() {
    let cluster = Cluster::new(Kind::Es8);
    let (scene, second) = Scene::new(&cluster, "id int").await;
    second.run(SMALL_BULKS).await;
    let proxy = Proxy::start(&cluster).await;
    let first = scene.session(&proxy.url).await;
    let (is_running, release) = scene.hold_third_bulk(&proxy);
    tokio::join!(first.check("RUN IMPORT $t --> OK 100"), async {
        is_running.await.unwrap();
        // Longer than a lock lasts unless it is renewed.
        tokio::time::sleep(Duration::from_secs(9)).await;
        let script = "SELECT locked, last_run FROM elastigres.imports WHERE name = '$t' --> t|NULL
                      RUN IMPORT $t --> ERROR 55006 ~ $t
                      DROP IMPORT $t --> ERROR 55006";
        second.check(script).await;
        release.send(()).unwrap();
    });
    second
        .check("SELECT count(*) FROM $t --> 100\nDROP IMPORT $t --> OK")
        .await;
}

#[tokio::test]
async fn after_kill_9_the_next_run_completes_the_data() {
    let crash = async |kind, columns| {
        let cluster = Cluster::new(kind);
        let (scene, survivor) = Scene::new(&cluster, columns).await;
        survivor.run(SMALL_BULKS).await;
        let proxy = Proxy::start(&cluster).await;
        let victim = scene.session(&proxy.url).await;
        let (is_running, _never_released) = scene.hold_third_bulk(&proxy);
        let has_written = async {
            is_running.await.unwrap();
            while scene.target.count().await == 0 {
                scene.target.refresh().await;
            }
        };
        tokio::select! {
            outcome = victim.try_run("RUN IMPORT $t") => panic!("the run ended: {outcome:?}"),
            () = has_written => {}
        }
        // Dropping a session kills its server with SIGKILL.
        drop((victim, proxy));
        let script = "
            SELECT count(*) BETWEEN 1 AND 90 FROM $t --> t
            RUN IMPORT $t --> OK 100
            SELECT count(*), count(DISTINCT id) FROM $t --> 100|100
            SELECT status FROM elastigres.import_runs WHERE name = '$t' ORDER BY started_at --> interrupted; success
            DROP IMPORT $t --> OK";
        survivor.check(script).await;
    };
    tokio::join!(
        crash(Kind::Es8, "id int"),
        crash(Kind::Es8, "id int PRIMARY KEY"),
        crash(Kind::Es5, "id int")
    );
}
