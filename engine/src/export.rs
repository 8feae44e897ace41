//! COPY to a file.

use elastigres_syntax::CopyToFile;
use elastigres_types::Result;
use elastigres_writers::export::FileWriter;
use futures::TryStreamExt;
use tokio::task::block_in_place;

use crate::connection::Connection;
use crate::plan::Parameters;

impl Connection {
    /// Gives the number of rows.
    pub(crate) async fn copy_to_file(
        &self,
        copy: &CopyToFile,
        parameters: &Parameters,
    ) -> Result<u64> {
        let query = self.bind_query(&copy.query, parameters, &[]).await?;
        let mut file = FileWriter::create(
            &copy.path,
            &self.files(),
            &copy.format,
            &query.columns,
            &self.zone(),
        )?;
        let (mut batches, expected) = self.engine.runner.run_with_estimate(&query.plan).await?;
        self.session.begin_progress(expected);
        let mut rows = 0;
        while let Some(batch) = batches.try_next().await? {
            block_in_place(|| file.write(&batch))?;
            rows += batch.num_rows() as u64;
            self.session.advance_progress(rows);
        }
        block_in_place(|| file.finish()).map(|()| rows)
    }
}
