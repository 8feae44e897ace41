//! `elastigres infer`: writes the properties and the mapping that load a CSV file.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::{Failure, print};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The CSV file; FILE.properties and FILE.json are written beside it
    file: PathBuf,

    /// Replace those two files if they exist
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let paths = ["properties", "json"].map(|extension| arguments.file.with_extension(extension));
    if let Some(path) = paths
        .iter()
        .find(|path| path.exists() && (!arguments.force || **path == arguments.file))
    {
        return Err(format!(
            "{} exists; move it away, or give --force",
            path.display()
        ));
    }
    let inferred =
        elastigres_jobs::infer(&arguments.file).map_err(|error| print::explain(&error, None))?;
    for (path, text) in paths.iter().zip([inferred.properties, inferred.mapping]) {
        std::fs::write(path, text)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        println!("wrote {}", path.display());
    }
    println!("load it with: elastigres import {}", paths[0].display());
    Ok(ExitCode::SUCCESS)
}
