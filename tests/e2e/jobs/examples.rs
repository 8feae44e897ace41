//! The examples in `conf/`, one after another as a new user would run them.

use std::fs;

use elastigres_tests::{Launch, on_every_cluster, repository, unique_name};

#[tokio::test]
async fn the_examples_run_on_every_cluster() {
    on_every_cluster(async |cluster| {
        let stem = unique_name("example");
        let _indices =
            ["dc", "customers"].map(|name| cluster.reserve_exactly(format!("{stem}_{name}")));
        let launch = Launch::cluster(&cluster);
        for tool in ["import-job", "csv-loader", "lakeflow", "xsql"] {
            for file in fs::read_dir(repository().join("conf").join(tool))
                .unwrap()
                .map(Result::unwrap)
            {
                let text = fs::read_to_string(file.path())
                    .unwrap()
                    .replace("example_", &format!("{stem}_"));
                launch.write(&format!("conf/{tool}/{}", file.file_name().display()), text);
            }
        }
        for args in [
            &["conf/import-job/job.conf"][..],
            &["conf/csv-loader/requests.properties"],
            &["conf/lakeflow/pipeline.json", "--to", "lake"],
        ] {
            launch.run("import", args).await.succeeded();
        }
        let copied = "SELECT name, about, jsonb_array_length(orders) AS n \
             FROM read_parquet('lake/customers') ORDER BY id";
        let output = launch.run("sql", &["--format", "csv", "-c", copied]).await;
        assert_eq!(
            output.succeeded(),
            "name,about,n\nCorner Bakery,Bread & cakes,2\nHarbour Café,Open late,\n"
        );

        let cells = format!(
            "SELECT loc_100, count(loc_100) FROM {stem}_dc/sr311 \
             WHERE serviceduedate_dow = 1 GROUP BY loc_100"
        );
        let session = launch
            .args(["--config", "conf/xsql/xsql.conf"])
            .session()
            .await;
        session
            .with("cells", cells)
            .with("s", &stem)
            .check(
                r#"
            $cells --> 31380:-49512|2
            EXPLAIN $cells --> HAS "aggs" ~ serviceduedate_dow
            SELECT service FROM $s_dc.sr311 WHERE id = 'a3' --> {unknown}
            SELECT count(*) FROM pg_tables WHERE schemaname = 'public' --> 2"#,
            )
            .await;
    })
    .await;
}
