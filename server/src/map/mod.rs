//! `elastigres map`: a query's points or polygons as one page that needs no network.

mod page;

use std::path::PathBuf;
use std::process::ExitCode;

use async_trait::async_trait;
use bytes::BytesMut;
use datafusion::arrow::array::RecordBatch;
use elastigres_engine::{Completion, CopyData, Layout, Notice, Output, Progress};
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Name, Result, SqlState, Type, Zone};
use page::Page;

use crate::Failure;
use crate::print::{self, Features};
use crate::sql::Script;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    script: Script,
    /// The page to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The column that decides the colours [default: the last number]
    #[arg(long, value_name = "COLUMN")]
    color: Option<String>,
    /// The page's heading
    #[arg(long)]
    title: Option<String>,
    /// A base map, such as https://tile.openstreetmap.org/{z}/{x}/{y}.png
    #[arg(long, value_name = "URL")]
    tiles: Option<String>,
    /// The credit that the base map's owner asks for
    #[arg(long, value_name = "TEXT", requires = "tiles")]
    attribution: Option<String>,
}

/// Keeps the last result.
#[derive(Default)]
struct Collector {
    wanted_color: Option<String>,
    color: Option<String>,
    features: Option<Features>,
    collection: BytesMut,
    count: Option<u64>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let is_template = |url: &str| {
        url.starts_with("http") && ["{z}", "{x}", "{y}"].iter().all(|part| url.contains(part))
    };
    if !arguments.tiles.as_deref().is_none_or(is_template) {
        return Err("--tiles must be an http or https URL with {z}, {x} and {y} in it".to_owned());
    }
    let mut collector = Collector {
        wanted_color: arguments.color,
        ..Collector::default()
    };
    if let Err(error) = arguments.script.run(&mut collector).await? {
        eprintln!("ERROR:  {error}");
        return Ok(ExitCode::FAILURE);
    }
    let count = collector
        .count
        .ok_or("no statement gave rows to draw; give a SELECT")?;
    let page = Page {
        title: arguments.title,
        color: collector.color,
        tiles: arguments.tiles,
        attribution: arguments.attribution,
    };
    let path = arguments.output.display();
    std::fs::write(
        &arguments.output,
        page.html(&String::from_utf8_lossy(&collector.collection)),
    )
    .map_err(|error| format!("cannot write {path}: {error}"))?;
    println!("wrote {path} with {count} rows");
    Ok(ExitCode::SUCCESS)
}

#[async_trait]
impl Output for Collector {
    fn start(&mut self, columns: &[Column], _: &Layout, zone: &Zone) -> Result<()> {
        self.features = Some(Features::new(columns, zone)?);
        self.color = color_column(columns, self.wanted_color.as_deref())?;
        self.collection.clear();
        Ok(())
    }

    async fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        self.features.as_mut().map_or(Ok(()), |features| {
            features.write(batch, &mut self.collection)
        })
    }

    fn notice(&mut self, notice: &Notice) {
        print::notice(notice);
    }

    async fn progress(&mut self, _: Progress) {}

    async fn receive_copy(&mut self, _: &CopyFormat, _: usize) -> Result<CopyData> {
        Err(Error::unsupported("COPY FROM STDIN in a map").with_hint("Use read_csv()."))
    }

    fn finish(&mut self, _: &Completion) -> Result<()> {
        if let Some(features) = self.features.take() {
            self.count = Some(features.finish(&mut self.collection));
        }
        Ok(())
    }
}

fn color_column(columns: &[Column], wanted: Option<&str>) -> Result<Option<String>> {
    let is_value = |column: &&Column| {
        column.ty != Type::Geometry
            && !column.name.ends_with(".lon")
            && !column.name.ends_with(".lat")
    };
    let mut values = columns.iter().filter(is_value);
    let Some(wanted) = wanted else {
        return Ok(values
            .rfind(|column| column.ty.category() == 'N')
            .map(|column| column.name.clone()));
    };
    let names = Vec::from_iter(values.map(|column| &*column.name));
    let loose = Name {
        text: wanted.to_owned(),
        quoted: names.contains(&wanted),
    };
    match loose.find(names.iter().copied()) {
        Some(name) => Ok(Some(name.to_owned())),
        None => Err(Error::new(
            SqlState::UndefinedColumn,
            format!("--color names \"{wanted}\", which the result lacks"),
        )
        .with_hint(format!("Its values are: {}.", names.join(", ")))),
    }
}
