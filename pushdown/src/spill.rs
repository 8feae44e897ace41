//! Spill files that have no name, so that the system frees them however the process ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::error::Result;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::{Stream, stream};

const READ_BYTES: usize = 128 << 10;

#[derive(Debug)]
pub(crate) struct NamelessFiles;

impl TempFileFactory for NamelessFiles {
    fn create_temp_file(&self, _: &str) -> Result<Arc<dyn SpillFile>> {
        let file = tempfile::tempfile().map_err(in_folder)?;
        Ok(Arc::new(NamelessFile(Arc::new(file))))
    }
}

fn in_folder(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    let message = format!(
        "cannot write a temporary file in {}: {error}",
        folder.display()
    );
    io::Error::new(error.kind(), message)
}

#[derive(Clone)]
struct NamelessFile(Arc<File>);

impl SpillFile for NamelessFile {
    fn size(&self) -> Option<u64> {
        Some(self.0.metadata().ok()?.len())
    }

    fn read_stream(&self) -> Result<Pin<Box<dyn Stream<Item = Result<Bytes>> + Send>>> {
        let pieces = stream::try_unfold((Arc::clone(&self.0), 0), async |(file, offset)| {
            // Merging sorted files can go on for long without another point at which to stop.
            elastigres_types::stopping::check_now()?;
            let mut piece = vec![0; READ_BYTES];
            let length = file.read_at(&mut piece, offset)?;
            piece.truncate(length);
            Ok((length > 0).then(|| (Bytes::from(piece), (file, offset + length as u64))))
        });
        Ok(Box::pin(pieces))
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for NamelessFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(in_folder)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for NamelessFile {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
