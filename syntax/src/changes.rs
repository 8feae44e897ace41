//! Reads the statements that change rows, and composes the queries that carry them out.

use std::ops::Range;

use elastigres_types::{Name, Result, SqlState};
use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{Insert, Modify, OnConflict, Revise};

/// The relation in which a statement's composed queries find the rows at hand.
pub const ROWS: &str = "(rows)";
/// The relation behind `excluded`.
pub const PROPOSED_ROWS: &str = "(proposed)";
/// How many columns identify the document in each row of a [`Revise`] or [`Modify`] query.
pub const IDENTITY_COLUMNS: usize = 5;

type Tokens = Range<usize>;
type Pieces = Vec<(&'static str, Tokens)>;

const NONE: Tokens = 0..0;

/// The table of a statement.
struct Subject {
    name: Vec<Name>,
    tokens: Tokens,
    /// Its alias, or else the last part of its name.
    alias: Tokens,
}

#[derive(Default)]
struct Assignments {
    columns: Vec<Name>,
    values: Pieces,
}

impl Reader<'_> {
    pub(crate) fn insert(&mut self) -> Result<Insert> {
        self.refuse_any(&["overwrite"], "INSERT OVERWRITE")?;
        self.expect("into")?;
        self.eat("table");
        let subject = self.subject(|reader| reader.eat("as"))?;
        let columns = if self.at_query() {
            Vec::new()
        } else {
            self.optional_list(Self::dotted_name)?
        };
        self.refuse_any(&["default values"], "DEFAULT VALUES")?;
        Ok(Insert {
            columns,
            query: self.query()?,
            on_conflict: self
                .eat("on conflict")
                .then(|| self.on_conflict(&subject))
                .transpose()?,
            returning: self.returning(&subject)?,
            table: subject.name,
        })
    }

    pub(crate) fn update(&mut self) -> Result<Modify> {
        self.eat("only");
        let subject = self.subject(|reader| reader.eat("as") || reader.at_alias())?;
        self.expect("set")?;
        let assignments = self.assignments()?;
        self.modify(subject, assignments, "from")
    }

    pub(crate) fn delete(&mut self) -> Result<Modify> {
        self.expect("from")?;
        self.eat("only");
        let subject = self.subject(|reader| reader.eat("as") || reader.at_alias())?;
        self.modify(subject, Assignments::default(), "using")
    }

    /// The INSERT that a COPY FROM amounts to.
    pub(crate) fn insert_of_copy(&self, table: Vec<Name>, columns: Vec<Name>) -> Result<Insert> {
        let query = self.compose(&[(r#"SELECT * FROM "(rows)""#, NONE)])?;
        Ok(Insert {
            table,
            columns,
            query,
            on_conflict: None,
            returning: None,
        })
    }

    fn subject(&mut self, has_alias: impl FnOnce(&mut Self) -> bool) -> Result<Subject> {
        let (name, tokens) = self.spanned(Self::qualified_name)?;
        let alias = if has_alias(self) {
            self.spanned(Self::name)?.1
        } else {
            tokens.end - 1..tokens.end
        };
        Ok(Subject {
            name,
            tokens,
            alias,
        })
    }

    fn at_alias(&self) -> bool {
        matches!(self.peek(), Token::Word(_))
            && !["set", "using", "where", "returning"]
                .iter()
                .any(|word| self.at(word))
    }

    fn modify(
        &mut self,
        subject: Subject,
        assignments: Assignments,
        join_word: &str,
    ) -> Result<Modify> {
        let others = if self.eat(join_word) {
            Some(self.spanned(Self::skip_tables)?.1)
        } else {
            None
        };
        self.refuse_any(&["where current of"], "WHERE CURRENT OF")?;
        let mut tail: Pieces = others.iter().map(|others| (",", others.clone())).collect();
        tail.extend(self.condition()?);
        let select = |from: Pieces| {
            self.compose(
                &[
                    identity(&subject),
                    assignments.values.clone(),
                    from,
                    tail.clone(),
                ]
                .concat(),
            )
        };
        Ok(Modify {
            rows: select(vec![
                ("FROM", subject.tokens.clone()),
                ("AS", subject.alias.clone()),
            ])?,
            revise: Revise {
                query: select(vec![(r#"FROM "(rows)" AS"#, subject.alias.clone())])?,
                columns: assignments.columns,
            },
            joins: others.is_some(),
            returning: self.returning(&subject)?,
            table: subject.name,
        })
    }

    fn on_conflict(&mut self, subject: &Subject) -> Result<OnConflict> {
        self.refuse_any(&["on constraint"], "ON CONSTRAINT")?;
        let key = self.optional_list(Self::dotted_name)?;
        self.refuse_any(&["where"], "a partial index")?;
        if self.eat("do nothing") {
            return Ok(OnConflict { key, update: None });
        }
        if key.is_empty() && self.at("do update") {
            let error = self.error(
                SqlState::SyntaxError,
                "ON CONFLICT DO UPDATE requires inference specification or constraint name",
            );
            return Err(error.with_hint("For example, ON CONFLICT (column_name)."));
        }
        self.expect("do update set")?;
        let Assignments { columns, values } = self.assignments()?;
        let alias = || subject.alias.clone();
        let from = vec![
            (r#"FROM "(rows)" AS"#, alias()),
            (
                r#"JOIN "(proposed)" AS excluded ON excluded._id ="#,
                alias(),
            ),
            (". _id", NONE),
        ];
        let condition = self.condition()?;
        let query = self.compose(&[identity(subject), values, from, condition].concat())?;
        Ok(OnConflict {
            key,
            update: Some(Revise { columns, query }),
        })
    }

    fn assignments(&mut self) -> Result<Assignments> {
        let mut assignments = Assignments::default();
        self.list(|reader| {
            let is_row = reader.peek() == &Token::LParen;
            let columns = if is_row {
                reader.optional_list(Self::dotted_name)?
            } else {
                vec![reader.dotted_name()?]
            };
            if reader.peek() == &Token::LBracket {
                return Err(reader
                    .unsupported("assignment to an element")
                    .with_hint("Assign the whole array."));
            }
            reader.expect_token(&Token::Eq)?;
            if is_row && reader.at_query() {
                return Err(reader
                    .unsupported("assignment of several columns from one subquery")
                    .with_hint("Use UPDATE ... FROM."));
            }
            let mismatch = reader.error(
                SqlState::SyntaxError,
                "number of columns does not match number of values",
            );
            let values = if is_row {
                reader.eat("row");
                reader.optional_list(Self::assigned_value)?
            } else {
                vec![reader.assigned_value()?]
            };
            if values.len() != columns.len() {
                return Err(mismatch);
            }
            assignments.columns.extend(columns);
            assignments.values.extend(values);
            Ok(())
        })?;
        Ok(assignments)
    }

    /// No column has a default other than NULL.
    fn assigned_value(&mut self) -> Result<(&'static str, Tokens)> {
        if self.eat("default") {
            return Ok((", NULL", NONE));
        }
        Ok((",", self.spanned(Self::skip_expression)?.1))
    }

    fn condition(&mut self) -> Result<Pieces> {
        Ok(if self.eat("where") {
            vec![("WHERE", self.spanned(Self::skip_expression)?.1)]
        } else {
            Vec::new()
        })
    }

    fn returning(&mut self, subject: &Subject) -> Result<Option<Box<Query>>> {
        if !self.eat("returning") {
            return Ok(None);
        }
        let ((), list) = self.spanned(|reader| reader.skip_until(&["from"]))?;
        self.compose(&[
            ("SELECT", list),
            (r#"FROM "(rows)" AS"#, subject.alias.clone()),
        ])
        .map(Some)
    }

    fn skip_tables(&mut self) -> Result<()> {
        self.skip_until(&["where", "returning", "group", "order", "limit", "union"])
    }

    /// Passes at least one token, up to the statement's end or one of `words` outside parentheses.
    /// The composed query checks what was passed.
    fn skip_until(&mut self, words: &[&str]) -> Result<()> {
        let (mut depth, mut passed) = (0usize, 0);
        while !self.at_statement_end() && (depth > 0 || !words.iter().any(|word| self.at(word))) {
            depth = (depth + usize::from(self.peek() == &Token::LParen))
                .saturating_sub(usize::from(self.peek() == &Token::RParen));
            if !self.eat("distinct from") {
                self.advance();
            }
            passed += 1;
        }
        if passed == 0 {
            Err(self.unexpected())
        } else {
            Ok(())
        }
    }
}

fn identity(subject: &Subject) -> Pieces {
    let starts = [
        "SELECT",
        ". _index,",
        ". _id,",
        ". _routing,",
        ". _version,",
    ]
    .map(|sql| (sql, subject.alias.clone()));
    starts.into_iter().chain([(". _seq_no", NONE)]).collect()
}
