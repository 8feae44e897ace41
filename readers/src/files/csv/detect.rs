//! Detects a CSV file's separator, escapes, title lines and header from its first records.

use std::collections::BTreeMap;

use elastigres_types::{Error, Result, SqlState};

use super::reader::is_empty_row;
use super::records::{Record, Syntax};
use crate::files::infer::Spellings;
use crate::files::options::ReaderOptions;

const SEPARATORS: [&str; 4] = [",", ";", "\t", "|"];
const SAMPLED_RECORDS: usize = 200;
const MOST_TITLE_LINES: usize = 20;

#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub syntax: Syntax,
    /// Records before the first row: titles and the header.
    pub skipped: usize,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// Every separator is followed by a space, which is then no part of the value.
    pub is_spaced: bool,
}

/// A file's first records under one syntax.
struct Sample {
    syntax: Syntax,
    records: Vec<Record>,
    /// The commonest number of fields, and how many records have it.
    width: usize,
    agreeing: usize,
}

pub(super) fn detect(
    name: &str,
    (text, is_whole): (&str, bool),
    options: &ReaderOptions,
    spellings: &Spellings,
) -> Result<Layout> {
    // A first line such as `sep=;` declares the separator, as in Excel.
    let first_line = text.lines().next().unwrap_or_default().trim_matches('"');
    let declared = first_line
        .strip_prefix("sep=")
        .filter(|separator| separator.chars().count() == 1);
    let given = options.parsed("sep", "one or more characters", |text| {
        Some(text.replace("\\t", "\t")).filter(|text| !text.is_empty())
    })?;
    let separators = given
        .as_deref()
        .or(declared)
        .map_or(SEPARATORS.to_vec(), |separator| vec![separator]);
    let (quote, comment) = (
        options.character("quote")?.unwrap_or(Some(b'"')),
        options.character("comment")?.flatten(),
    );
    let escapes = options
        .character("escape")?
        .map_or(vec![None, Some(b'\\')], |escape| vec![escape]);
    let least_skipped = options.parsed("skipRows", "a whole number", |text| {
        text.parse::<usize>().ok()
    })?;

    let samples = separators.into_iter().filter_map(|separator| {
        let syntax = |escape: &Option<u8>| Syntax {
            separator: separator.to_owned(),
            quote,
            escape: *escape,
            comment,
        };
        let skipped = least_skipped.unwrap_or(0) + usize::from(declared.is_some());
        escapes
            .iter()
            .map(|escape| Sample::new(syntax(escape), text, is_whole, skipped))
            .min_by_key(Sample::stray_quotes)
    });
    let sample = choose(name, samples.collect())?;
    let given_header = options.flag("header")?;
    let looks_like_header = |at: usize| sample.has_header_at(at, options, spellings);
    let titles = if least_skipped.is_some() || given_header == Some(false) {
        0
    } else {
        sample.title_lines()
    };
    let titles = if given_header == Some(true) || looks_like_header(titles) {
        titles
    } else {
        0
    };
    let titles = titles
        + usize::from(
            least_skipped.is_none()
                && given_header != Some(false)
                && sample.has_group_names_at(titles, options, spellings),
        );
    let header = sample
        .records
        .get(titles)
        .filter(|_| given_header.unwrap_or_else(|| looks_like_header(titles)));
    Ok(Layout {
        skipped: usize::from(declared.is_some())
            + least_skipped.unwrap_or(titles)
            + usize::from(header.is_some()),
        width: header.map_or(sample.width, |header| {
            header
                .filled_len()
                .max(sample.filled_width().min(header.len()))
        }),
        header: header.map(|header| {
            header
                .cells()
                .map(|cell| cell.text.trim().to_owned())
                .collect()
        }),
        is_spaced: sample.is_spaced(titles),
        syntax: sample.syntax,
    })
}

/// The separator that splits the most records evenly.
fn choose(name: &str, mut samples: Vec<Sample>) -> Result<Sample> {
    let splits = |sample: &Sample| sample.width > 1 && !sample.splits_only_decimals();
    let score = |sample: &Sample| {
        (
            splits(sample),
            if splits(sample) {
                sample.agreeing.saturating_sub(sample.stray_quotes())
            } else {
                usize::from(sample.width == 1)
            },
        )
    };
    samples.sort_by_key(|sample| std::cmp::Reverse(score(sample)));
    if let [best, next, ..] = &samples[..]
        && splits(best)
        && score(best) == score(next)
    {
        // On a tie, take the separator that gives more columns.
        if best.width != next.width {
            return Ok(samples.swap_remove(usize::from(next.width > best.width)));
        }
        let message = format!(
            "{name}: both {:?} and {:?} could be the separator",
            best.syntax.separator, next.syntax.separator
        );
        return Err(Error::new(SqlState::BadCopyFileFormat, message)
            .with_hint("Name it, as in sep => ';'."));
    }
    Ok(samples.swap_remove(0))
}

impl Sample {
    fn new(syntax: Syntax, mut text: &str, is_whole: bool, skipped: usize) -> Self {
        let (mut records, mut record) = (Vec::new(), Record::default());
        while records.len() < skipped.saturating_add(SAMPLED_RECORDS)
            && let Some(length) = syntax.read(text, is_whole, &mut record)
        {
            text = &text[length..];
            records.extend((!is_empty_row(&record)).then(|| record.clone()));
        }
        records.drain(..skipped.min(records.len()));
        let mut widths = BTreeMap::<usize, usize>::new();
        records
            .iter()
            .for_each(|record| *widths.entry(record.len()).or_default() += 1);
        let (width, agreeing) = widths
            .into_iter()
            .max_by_key(|(_, count)| *count)
            .unwrap_or((0, 0));
        Self {
            syntax,
            records,
            width,
            agreeing,
        }
    }

    fn stray_quotes(&self) -> usize {
        self.records
            .iter()
            .filter(|record| record.stray_quote.is_some())
            .count()
    }

    /// Whether the commas are decimal marks and not separators. Each must stand between digits, and
    /// either every line has another separator, or the file is one column with a header.
    fn splits_only_decimals(&self) -> bool {
        let is_between_digits = |record: &Record| {
            let pairs = record.cells().zip(record.cells().skip(1));
            pairs.into_iter().all(|(a, b)| {
                a.text.ends_with(|c: char| c.is_ascii_digit())
                    && b.text.starts_with(|c: char| c.is_ascii_digit())
            })
        };
        let has_other_separator = |record: &Record| {
            record
                .cells()
                .any(|cell| !cell.quoted && cell.text.contains([';', '\t', '|']))
        };
        self.syntax.separator == ","
            && self.records.iter().all(is_between_digits)
            && (self.records.iter().all(has_other_separator)
                || (self.width == 2 && self.records[0].len() == 1))
    }

    /// The number of columns, not counting those at the end that are always empty.
    fn filled_width(&self) -> usize {
        self.records
            .iter()
            .filter(|record| record.len() == self.width)
            .map(Record::filled_len)
            .max()
            .unwrap_or(0)
    }

    fn title_lines(&self) -> usize {
        let width = self.filled_width();
        // A first line that is just one field short is not a title: it is more likely a header that
        // does not name the column of row labels.
        let is_title = |record: &&Record| {
            record.filled_len() < width
                && (record.filled_len() == 1 || record.len() + 1 < self.width)
        };
        Some(self.records.iter().take_while(is_title).count())
            .filter(|titles| *titles <= MOST_TITLE_LINES)
            .unwrap_or(0)
    }

    fn is_spaced(&self, titles: usize) -> bool {
        let mut cells = self
            .records
            .iter()
            .skip(titles)
            .flat_map(|record| record.cells().skip(1))
            .filter(|cell| !cell.quoted && !cell.text.is_empty())
            .peekable();
        cells.peek().is_some() && cells.all(|cell| cell.text.starts_with(' '))
    }

    /// Whether the record at `at` names groups of columns, as merged cells above a spreadsheet's
    /// header do.
    fn has_group_names_at(
        &self,
        at: usize,
        options: &ReaderOptions,
        spellings: &Spellings,
    ) -> bool {
        let Some([groups, header, rows @ ..]) = self.records.get(at..) else {
            return false;
        };
        let has_typed = |record: &Record| {
            record
                .cells()
                .any(|cell| is_typed([cell.text], options, spellings))
        };
        groups.cells().filter(|cell| cell.text.is_empty()).count() >= 2
            && header
                .cells()
                .all(|cell| !cell.text.is_empty() && Some(cell.text) != options.text("nullValue"))
            && !has_typed(header)
            && !rows.is_empty()
            && rows.iter().all(has_typed)
    }

    /// Whether the record at `at` is a header. Nearly every file has one, so the answer is yes
    /// unless the record looks like the rows below it.
    fn has_header_at(&self, at: usize, options: &ReaderOptions, spellings: &Spellings) -> bool {
        let Some((first, rows)) = self.records.get(at..).and_then(<[Record]>::split_first) else {
            return false;
        };
        let is_year = |text: &str| {
            text.trim()
                .parse()
                .is_ok_and(|year: u16| (1900..2100).contains(&year))
        };
        let mut looks_like_a_row = false;
        for (column, cell) in first.cells().enumerate().filter(|(_, cell)| {
            !cell.text.is_empty() && Some(cell.text) != options.text("nullValue")
        }) {
            let below = || rows.iter().filter_map(|row| Some(row.get(column)?.text));
            let is_value = is_typed([cell.text], options, spellings);
            if (!is_value && is_typed(below(), options, spellings))
                || (is_year(cell.text) && !rows.is_empty() && !below().any(is_year))
            {
                return true;
            }
            looks_like_a_row |= is_value || below().any(|text| text == cell.text);
        }
        !looks_like_a_row
    }
}

/// Whether the texts are all numbers, all dates or all booleans.
fn is_typed<'a>(
    texts: impl IntoIterator<Item = &'a str>,
    options: &ReaderOptions,
    spellings: &Spellings,
) -> bool {
    let mut evidence = spellings.no_evidence();
    texts
        .into_iter()
        .filter(|text| Some(*text) != options.text("nullValue"))
        .for_each(|text| evidence.add(text, spellings));
    evidence.is_typed()
}
