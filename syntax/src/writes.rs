//! Reads INSERT, UPDATE and DELETE, and what MERGE shares with them.

use elastigres_types::{Name, Result, SqlState};
use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{Expr, SelectItem, TableWithJoins, With};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{Assignment, Change, ConflictUpdate, Insert, OnConflict, Statement, Write};

const VERBS: [&str; 4] = ["insert", "update", "delete", "merge"];

impl Reader<'_> {
    /// Whether a statement that changes rows comes next, perhaps after WITH.
    pub(crate) fn at_write(&self) -> bool {
        let is_verb = |n| VERBS.iter().any(|verb| self.is_word(n, verb));
        if !self.at("with") {
            return is_verb(0);
        }
        // The statement proper starts after the first parenthesis that no more of WITH follows.
        let mut depth = 0_usize;
        for n in 1.. {
            match self.peek_nth(n) {
                Token::EOF | Token::SemiColon => break,
                Token::LParen => depth += 1,
                Token::RParen => {
                    depth = depth.saturating_sub(1);
                    let goes_on =
                        self.peek_nth(n + 1) == &Token::Comma || self.is_word(n + 1, "as");
                    if depth == 0 && !goes_on {
                        return is_verb(n + 1);
                    }
                }
                _ => {}
            }
        }
        false
    }

    pub(crate) fn write(&mut self) -> Result<Statement> {
        let with = self.eat("with").then(|| self.common_tables()).transpose()?;
        if self.eat("insert") {
            return Ok(Statement::Insert(self.insert(with)?.into()));
        }
        let change = if self.eat("update") {
            self.update(with)?
        } else if self.eat("delete") {
            self.delete(with)?
        } else {
            self.expect("merge")?;
            self.merge(with)?
        };
        Ok(Statement::Change(change.into()))
    }

    pub(crate) fn insert(&mut self, with: Option<With>) -> Result<Write<Insert>> {
        self.refuse_any(&["overwrite"], "INSERT OVERWRITE")?;
        self.expect("into")?;
        self.eat("table");
        let table = self.qualified_name()?;
        let alias = self.eat("as").then(|| self.name()).transpose()?;
        let columns = if self.at_query() {
            Vec::new()
        } else {
            self.optional_list(Self::dotted_name)?
        };
        if self.at("default values") {
            return Err(self
                .unsupported("DEFAULT VALUES")
                .with_hint("Write VALUES (NULL)."));
        }
        let action = Insert {
            columns,
            query: self.query()?,
            on_conflict: self
                .eat("on conflict")
                .then(|| self.on_conflict())
                .transpose()?,
        };
        Ok(Write {
            with,
            table,
            alias,
            action,
            returning: self.returning()?,
            dialect: self.dialect,
        })
    }

    fn update(&mut self, with: Option<With>) -> Result<Write<Change>> {
        let (table, alias) = self.changed_table()?;
        self.expect("set")?;
        let action = Change::Update {
            assignments: self.assignments()?,
            from: self.other_tables("from")?,
            condition: self.condition()?,
        };
        Ok(Write {
            with,
            table,
            alias,
            action,
            returning: self.returning()?,
            dialect: self.dialect,
        })
    }

    fn delete(&mut self, with: Option<With>) -> Result<Write<Change>> {
        self.expect("from")?;
        let (table, alias) = self.changed_table()?;
        let action = Change::Delete {
            using: self.other_tables("using")?,
            condition: self.condition()?,
        };
        Ok(Write {
            with,
            table,
            alias,
            action,
            returning: self.returning()?,
            dialect: self.dialect,
        })
    }

    /// The table of an UPDATE, a DELETE or a MERGE, and its alias.
    pub(crate) fn changed_table(&mut self) -> Result<(Vec<Name>, Option<Name>)> {
        self.eat("only");
        let table = self.qualified_name()?;
        let has_alias = self.eat("as")
            || (matches!(self.peek(), Token::Word(_))
                && !["set", "using", "where", "returning"]
                    .iter()
                    .any(|word| self.at(word)));
        Ok((table, has_alias.then(|| self.name()).transpose()?))
    }

    pub(crate) fn common_tables(&mut self) -> Result<With> {
        Ok(With {
            with_token: AttachedToken::empty(),
            recursive: self.eat("recursive"),
            cte_tables: self.list(|reader| reader.parsed(Parser::parse_cte))?,
        })
    }

    fn other_tables(&mut self, keyword: &str) -> Result<Vec<TableWithJoins>> {
        if self.eat(keyword) {
            self.list(Self::joined_tables)
        } else {
            Ok(Vec::new())
        }
    }

    fn on_conflict(&mut self) -> Result<OnConflict> {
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
        let update = ConflictUpdate {
            assignments: self.assignments()?,
            condition: self.condition()?,
        };
        Ok(OnConflict {
            key,
            update: Some(update),
        })
    }

    pub(crate) fn assignments(&mut self) -> Result<Vec<Assignment>> {
        Ok(self.list(Self::assignment)?.concat())
    }

    /// `a = 1`, or `(a, b) = (1, 2)`.
    fn assignment(&mut self) -> Result<Vec<Assignment>> {
        let is_row = self.peek() == &Token::LParen;
        let columns = if is_row {
            self.optional_list(Self::dotted_name)?
        } else {
            vec![self.dotted_name()?]
        };
        if self.peek() == &Token::LBracket {
            return Err(self
                .unsupported("assignment to an element")
                .with_hint("Assign the whole array."));
        }
        self.expect_token(&Token::Eq)?;
        if is_row && self.at_query() {
            return Err(self
                .unsupported("assignment of several columns from one subquery")
                .with_hint("Use UPDATE ... FROM."));
        }
        let mismatch = self.error(
            SqlState::SyntaxError,
            "number of columns does not match number of values",
        );
        let values = if is_row {
            self.eat("row");
            self.optional_list(Self::assigned_value)?
        } else {
            vec![self.assigned_value()?]
        };
        if values.len() != columns.len() {
            return Err(mismatch);
        }
        let pairs = columns.into_iter().zip(values);
        Ok(pairs
            .map(|(column, value)| Assignment { column, value })
            .collect())
    }

    /// `None` for DEFAULT.
    pub(crate) fn assigned_value(&mut self) -> Result<Option<Expr>> {
        (!self.eat("default"))
            .then(|| self.expression())
            .transpose()
    }

    fn condition(&mut self) -> Result<Option<Expr>> {
        self.refuse_any(&["where current of"], "WHERE CURRENT OF")?;
        self.eat("where").then(|| self.expression()).transpose()
    }

    fn returning(&mut self) -> Result<Vec<SelectItem>> {
        if self.eat("returning") {
            self.list(|reader| reader.parsed(Parser::parse_select_item))
        } else {
            Ok(Vec::new())
        }
    }
}
