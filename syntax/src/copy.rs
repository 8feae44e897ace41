//! Reads COPY, with options in parentheses or in the older style without them.

use elastigres_types::copy::{CopyFormat, Delimited, FileFormat, Quoting};
use elastigres_types::{Error, Result, SqlState};
use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{CopyIn, CopyOut, CopyToFile, Statement};

#[derive(Default, PartialEq)]
struct Options {
    format: Option<String>,
    delimiter: Option<String>,
    null: Option<String>,
    header: Option<bool>,
    quote: Option<String>,
    escape: Option<String>,
    /// Empty for `*`.
    force_quote: Option<Vec<String>>,
}

impl Reader<'_> {
    pub(crate) fn copy(&mut self) -> Result<Statement> {
        let mut options = Options::default();
        if self.eat("binary") {
            options.format = Some("binary".into());
        }
        if self.eat_token(&Token::LParen) {
            let query = self.query()?;
            self.expect_token(&Token::RParen)?;
            return self.copy_out(query, options);
        }
        let (name, table) = self.spanned(Self::qualified_name)?;
        let (names, columns) = self.spanned(|reader| reader.optional_list(Self::dotted_name))?;
        if self.eat("from") {
            let format = self.copy_format("stdin", options)?;
            return Ok(Statement::CopyIn(CopyIn {
                table: name,
                columns: names,
                format,
            }));
        }
        let query = if columns.is_empty() {
            self.compose(&[("SELECT * FROM", table)])
        } else {
            self.compose(&[
                ("SELECT", columns.start + 1..columns.end - 1),
                ("FROM", table),
            ])
        };
        self.copy_out(query?, options)
    }

    fn copy_out(&mut self, query: Box<Query>, mut options: Options) -> Result<Statement> {
        self.expect("to")?;
        if let Some(path) = self.eat_string() {
            self.copy_options(&mut options)?;
            let format = options.into_file_format(&path)?;
            return Ok(Statement::CopyToFile(CopyToFile {
                query,
                path,
                format,
            }));
        }
        Ok(Statement::Copy(CopyOut {
            query,
            format: self.copy_format("stdout", options)?,
        }))
    }

    fn copy_format(&mut self, stream: &str, mut options: Options) -> Result<CopyFormat> {
        if !self.eat(stream) {
            let hint = "Use psql's \\copy, or read_csv() to load a file.";
            return Err(self
                .unsupported("COPY from a file, or with a program,")
                .with_hint(hint));
        }
        self.copy_options(&mut options)?;
        options.into_format()
    }

    fn copy_options(&mut self, options: &mut Options) -> Result<()> {
        self.eat("with");
        if self
            .optional_list(|reader| reader.copy_option(options))?
            .is_empty()
        {
            while !self.at_statement_end() {
                self.old_copy_option(options)?;
            }
        }
        Ok(())
    }

    fn copy_option(&mut self, options: &mut Options) -> Result<()> {
        let unknown = self.error(
            SqlState::SyntaxError,
            format!("option \"{}\" not recognized", self.peek()),
        );
        match self.folded_name()?.as_str() {
            "format" => once(&mut options.format, self.value()?),
            "delimiter" => once(&mut options.delimiter, self.value()?),
            "null" => once(&mut options.null, self.value()?),
            "quote" => once(&mut options.quote, self.value()?),
            "escape" => once(&mut options.escape, self.value()?),
            "header" => once(&mut options.header, self.boolean_option("header")?),
            "encoding" => self.copy_encoding(),
            // pgbench and some loaders ask for it; it changes no value.
            "freeze" => self.boolean_option("freeze").map(drop),
            "force_quote" if self.eat_token(&Token::Mul) => {
                once(&mut options.force_quote, Vec::new())
            }
            "force_quote" if self.peek() == &Token::LParen => once(
                &mut options.force_quote,
                self.optional_list(Self::folded_name)?,
            ),
            _ => Err(unknown),
        }
    }

    fn old_copy_option(&mut self, options: &mut Options) -> Result<()> {
        if let Some(format) = self.eat_any(&["binary", "csv"]) {
            return once(&mut options.format, format.to_owned());
        }
        if self.eat("header") {
            return once(&mut options.header, true);
        }
        if self.eat("encoding") {
            return self.copy_encoding();
        }
        if self.eat("force quote") {
            let all = self.eat_token(&Token::Mul);
            let columns = if all {
                Vec::new()
            } else {
                self.list(Self::folded_name)?
            };
            return once(&mut options.force_quote, columns);
        }
        let slot = match self.eat_any(&["delimiter", "null", "quote", "escape"]) {
            Some("delimiter") => &mut options.delimiter,
            Some("null") => &mut options.null,
            Some("quote") => &mut options.quote,
            Some(_) => &mut options.escape,
            None => return Err(self.unexpected()),
        };
        self.eat("as");
        once(slot, self.string()?)
    }

    fn copy_encoding(&mut self) -> Result<()> {
        let refusal = self.unsupported("an encoding other than UTF8");
        let name = self.value()?.to_lowercase();
        if ["utf8", "utf-8", "unicode"].contains(&name.as_str()) {
            Ok(())
        } else {
            Err(refusal)
        }
    }
}

fn once<T>(slot: &mut Option<T>, value: T) -> Result<()> {
    match slot.replace(value) {
        None => Ok(()),
        Some(_) => Err(Error::new(
            SqlState::SyntaxError,
            "conflicting or redundant options",
        )),
    }
}

impl Options {
    /// Without FORMAT the file's extension decides, and a CSV file then has a header.
    fn into_file_format(mut self, path: &str) -> Result<FileFormat> {
        let extension = path
            .rsplit_once('.')
            .map(|(_, end)| end.to_ascii_lowercase());
        match (&self.format, extension.as_deref()) {
            (None, Some("csv")) => {
                (self.format, self.header) = (extension, self.header.or(Some(true)))
            }
            (None, Some("parquet")) => self.format = extension,
            (None, Some("json" | "jsonl" | "ndjson")) => self.format = Some("json".to_owned()),
            _ => {}
        }
        let format = match self.format.as_deref() {
            Some("parquet") => FileFormat::Parquet,
            Some("json") => FileFormat::Json,
            _ => return self.into_format().map(FileFormat::Copy),
        };
        if self
            != (Self {
                format: self.format.clone(),
                ..Self::default()
            })
        {
            return Err(refused("the formats parquet and json take no other option"));
        }
        Ok(format)
    }

    fn into_format(self) -> Result<CopyFormat> {
        let format = self.format.as_deref().unwrap_or("text");
        if !["text", "csv", "binary"].contains(&format) {
            return Err(invalid(&format!("COPY format \"{format}\" not recognized")));
        }
        let csv = format == "csv";
        if !csv && (self.quote.is_some() || self.escape.is_some() || self.force_quote.is_some()) {
            return Err(refused(
                "COPY quote, escape and force quote are available only in CSV mode",
            ));
        }
        let header = self.header.unwrap_or(false);
        if format == "binary" {
            if self.delimiter.is_some() || self.null.is_some() {
                let message = "cannot specify DELIMITER or NULL in BINARY mode";
                return Err(Error::new(SqlState::SyntaxError, message));
            }
            if header {
                return Err(refused("cannot specify HEADER in BINARY mode"));
            }
            return Ok(CopyFormat::Binary);
        }

        let delimiter = single_byte("delimiter", self.delimiter, if csv { b',' } else { b'\t' })?;
        let null = self
            .null
            .unwrap_or_else(|| if csv { "" } else { "\\N" }.to_owned());
        if matches!(delimiter, b'\n' | b'\r') || null.contains(['\n', '\r']) {
            return Err(invalid(
                "COPY delimiter and null cannot use newline or carriage return",
            ));
        }
        // These would read as part of a backslash escape.
        if !csv && matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9') {
            return Err(invalid(&format!(
                "COPY delimiter cannot be \"{}\"",
                delimiter as char
            )));
        }
        if null.as_bytes().contains(&delimiter) {
            return Err(refused(
                "COPY delimiter must not appear in the NULL specification",
            ));
        }
        let delimited = Delimited {
            delimiter,
            null,
            header,
        };
        if !csv {
            return Ok(CopyFormat::Text(delimited));
        }

        let quote = single_byte("quote", self.quote, b'"')?;
        if quote == delimiter {
            return Err(invalid("COPY delimiter and quote must be different"));
        }
        if delimited.null.as_bytes().contains(&quote) {
            return Err(refused(
                "CSV quote character must not appear in the NULL specification",
            ));
        }
        let quoting = Quoting {
            quote,
            escape: single_byte("escape", self.escape, quote)?,
            force_all: self.force_quote.as_ref().is_some_and(Vec::is_empty),
            force: self.force_quote.unwrap_or_default(),
        };
        Ok(CopyFormat::Csv(delimited, quoting))
    }
}

fn single_byte(option: &str, value: Option<String>, default: u8) -> Result<u8> {
    match value.as_deref().map(str::as_bytes) {
        None => Ok(default),
        Some(&[byte]) => Ok(byte),
        Some(_) => Err(refused(&format!(
            "COPY {option} must be a single one-byte character"
        ))),
    }
}

fn invalid(message: &str) -> Error {
    Error::new(SqlState::InvalidParameterValue, message)
}

fn refused(message: &str) -> Error {
    Error::new(SqlState::FeatureNotSupported, message)
}
