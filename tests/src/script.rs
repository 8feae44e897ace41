//! Tests as tables of statement and expected output.

use std::fmt::Write;

use crate::session::{Answer, Session, SqlError};

impl Session {
    /// Runs each `STATEMENT --> EXPECTED` of `script`, then fails with all that differed.
    ///
    /// A statement may span lines; the arrow ends it. Lines that start with `#` are comments.
    ///
    /// | Expected | Means |
    /// |---|---|
    /// | `1\|a; 2\|NULL`, `NO ROWS` | exactly these rows, in this order |
    /// | `ANY ORDER 2; 1` | exactly these rows, in any order |
    /// | `OK`, `OK 3` | success, with this number in the command tag |
    /// | `COLUMNS a\|b` | these column names |
    /// | `TYPES int4\|_text` | these result types, as the extended protocol describes them |
    /// | `HAS a ~ b ~ !c` | rows whose text contains `a` and `b` but not `c` |
    /// | `ERROR 42P01 ~ a ~ !b` | an error whose SQLSTATE starts so, and whose message, detail and hint contain `a` but not `b` |
    pub async fn check(&self, script: &str) {
        let (mut statement, mut failures) = (String::new(), String::new());
        for line in script
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with('#'))
        {
            let Some((end, expected)) = line.split_once("-->") else {
                writeln!(statement, "{line}").unwrap();
                continue;
            };
            let sql = self.expand((std::mem::take(&mut statement) + end).trim());
            let expected = self.expand(expected.trim());
            if let Err(got) = self.compare(&sql, &expected).await {
                let (sql, expected, got) = (abridge(&sql), abridge(&expected), abridge(&got));
                write!(
                    failures,
                    "\n{sql}\n  expected: {expected}\n       got: {got}"
                )
                .unwrap();
            }
        }
        assert_eq!(statement.trim(), "", "a statement has no expectation");
        assert!(failures.is_empty(), "on {}:{failures}", self.label);
    }

    /// Gives what came instead, if it is not what was expected.
    async fn compare(&self, sql: &str, expected: &str) -> Result<(), String> {
        let (matches, got) = if let Some(types) = expected.strip_prefix("TYPES ") {
            let statement = self
                .prepare(sql)
                .await
                .map_err(|e| SqlError::from(e).to_string())?;
            let names: Vec<_> = statement
                .columns()
                .iter()
                .map(|c| c.type_().name())
                .collect();
            (names.join("|") == types, names.join("|"))
        } else {
            match self.try_run(sql).await {
                Ok(answer) => judge_answer(&answer, expected),
                Err(error) => (is_expected_error(&error, expected), error.to_string()),
            }
        };
        if matches { Ok(()) } else { Err(got) }
    }
}

fn judge_answer(answer: &Answer, expected: &str) -> (bool, String) {
    if let Some(rows) = expected.strip_prefix("ANY ORDER ") {
        let (mut wanted, mut got): (Vec<_>, _) = (rows.split("; ").collect(), answer.lines());
        wanted.sort_unstable();
        got.sort_unstable();
        return (wanted == got, answer.to_string());
    }
    let got = match expected.split_once(' ') {
        Some(("COLUMNS", _)) => format!("COLUMNS {}", answer.columns.join("|")),
        Some(("HAS", parts)) => return (has_parts(&answer.to_string(), parts), answer.to_string()),
        _ if expected == "OK" => "OK".into(),
        _ if answer.columns.is_empty() => format!("OK {}", answer.count),
        _ if answer.rows.is_empty() => "NO ROWS".into(),
        _ => answer.to_string(),
    };
    (got == expected, got)
}

fn is_expected_error(error: &SqlError, expected: &str) -> bool {
    let Some(rest) = expected.strip_prefix("ERROR") else {
        return false;
    };
    let (code, parts) = rest.split_once('~').unwrap_or((rest, ""));
    // A lost connection or an internal error is never the error that a test means.
    !matches!(error.code.as_str(), "" | "XX000")
        && error.code.starts_with(code.trim())
        && has_parts(&error.to_string(), parts)
}

fn has_parts(text: &str, parts: &str) -> bool {
    parts
        .split('~')
        .map(str::trim)
        .all(|part| match part.strip_prefix('!') {
            Some(absent) => !text.contains(absent),
            None => text.contains(part),
        })
}

fn abridge(text: &str) -> String {
    match text.char_indices().nth(1200) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}
