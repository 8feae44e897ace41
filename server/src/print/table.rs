//! Prints rows in aligned columns.

use bytes::{BufMut, BytesMut};
use elastigres_types::{Column, ColumnWriter};
use unicode_width::UnicodeWidthStr;

/// Columns are sized for this many rows, so that a long result needs no more memory than that.
const MEASURED_ROWS: usize = 10_000;

pub(super) struct Table {
    names: Vec<String>,
    right_aligned: Vec<bool>,
    widths: Vec<usize>,
    /// `None` once the heading has been printed.
    held: Option<Vec<Vec<String>>>,
    rows: usize,
}

impl Table {
    pub(super) fn new(columns: &[Column]) -> Self {
        Self {
            names: columns.iter().map(|column| column.name.clone()).collect(),
            right_aligned: columns
                .iter()
                .map(|column| column.ty.category() == 'N')
                .collect(),
            widths: columns.iter().map(|column| column.name.width()).collect(),
            held: Some(Vec::new()),
            rows: 0,
        }
    }

    pub(super) fn row(&mut self, writers: &[ColumnWriter<'_>], row: usize, out: &mut BytesMut) {
        let cells: Vec<_> = writers.iter().map(|writer| cell(writer, row)).collect();
        self.rows += 1;
        let Some(held) = &mut self.held else {
            return self.print(&cells, out);
        };
        for (width, cell) in self.widths.iter_mut().zip(&cells) {
            *width = cell.split('\n').map(str::width).fold(*width, usize::max);
        }
        held.push(cells);
        if self.rows == MEASURED_ROWS {
            self.release(out);
        }
    }

    pub(super) fn finish(mut self, out: &mut BytesMut) {
        self.release(out);
        let plural = if self.rows == 1 { "" } else { "s" };
        out.put_slice(format!("({} row{plural})\n\n", self.rows).as_bytes());
    }

    fn release(&mut self, out: &mut BytesMut) {
        let Some(held) = self.held.take() else {
            return;
        };
        let centred = self.names.iter().zip(&self.widths).map(|(name, width)| {
            let spare = width - name.width();
            format!(
                " {}{name}{} ",
                " ".repeat(spare / 2),
                " ".repeat(spare - spare / 2)
            )
        });
        let rules: Vec<_> = self
            .widths
            .iter()
            .map(|width| "-".repeat(width + 2))
            .collect();
        let heading = centred.collect::<Vec<_>>().join("|");
        out.put_slice(format!("{}\n{}\n", heading.trim_end(), rules.join("+")).as_bytes());
        held.iter().for_each(|cells| self.print(cells, out));
    }

    /// A cell of several lines ends each but the last with `+`.
    fn print(&self, cells: &[String], out: &mut BytesMut) {
        let mut cells: Vec<_> = cells
            .iter()
            .map(|cell| cell.split('\n').peekable())
            .collect();
        while cells.iter_mut().any(|lines| lines.peek().is_some()) {
            let pieces = cells.iter_mut().enumerate().map(|(index, lines)| {
                let line = lines.next().unwrap_or_default();
                let padding = " ".repeat(self.widths[index].saturating_sub(line.width()));
                let end = if lines.peek().is_some() { '+' } else { ' ' };
                if self.right_aligned[index] {
                    format!(" {padding}{line}{end}")
                } else {
                    format!(" {line}{padding}{end}")
                }
            });
            out.put_slice(pieces.collect::<Vec<_>>().join("|").trim_end().as_bytes());
            out.put_u8(b'\n');
        }
    }
}

/// Control characters are spelled out, so that data cannot steer the terminal.
fn cell(writer: &ColumnWriter<'_>, row: usize) -> String {
    let mut bytes = Vec::new();
    if !writer.is_null(row) {
        writer.write_text(row, &mut bytes);
    }
    let mut text = String::with_capacity(bytes.len());
    for character in String::from_utf8_lossy(&bytes).chars() {
        if character.is_control() && character != '\n' {
            text.extend(character.escape_default());
        } else {
            text.push(character);
        }
    }
    text
}
