//! Reads MERGE.

use elastigres_types::{Error, Result, SqlState};
use sqlparser::ast::With;
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{Change, MergeAction, MergeClause, Write};

impl Reader<'_> {
    pub(crate) fn merge(&mut self, with: Option<With>) -> Result<Write<Change>> {
        if with.as_ref().is_some_and(|with| with.recursive) {
            let message = "WITH RECURSIVE is not supported for MERGE statement";
            return Err(Error::new(SqlState::SyntaxError, message)
                .with_hint("Put it in a subquery after USING."));
        }
        self.expect("into")?;
        let (table, alias) = self.changed_table()?;
        self.expect("using")?;
        let source = Box::new(self.joined_tables()?);
        self.expect("on")?;
        let on = self.expression()?;
        let mut clauses = vec![self.merge_clause(&[])?];
        while self.at("when") {
            clauses.push(self.merge_clause(&clauses)?);
        }
        Ok(Write {
            with,
            table,
            alias,
            action: Change::Merge {
                source,
                on,
                clauses,
            },
            returning: Vec::new(),
            dialect: self.dialect,
        })
    }

    fn merge_clause(&mut self, earlier: &[MergeClause]) -> Result<MergeClause> {
        let unreachable = self.error(
            SqlState::SyntaxError,
            "unreachable WHEN clause specified after unconditional WHEN clause",
        );
        self.expect("when")?;
        let matched = !self.eat("not");
        self.expect("matched")?;
        if earlier
            .iter()
            .any(|clause| clause.matched == matched && clause.condition.is_none())
        {
            return Err(unreachable);
        }
        let condition = self.eat("and").then(|| self.expression()).transpose()?;
        self.expect("then")?;
        let action = if self.eat("do nothing") {
            MergeAction::Nothing
        } else if !matched {
            self.merge_insert()?
        } else if self.eat("delete") {
            MergeAction::Delete
        } else {
            self.expect("update set")?;
            MergeAction::Update(self.assignments()?)
        };
        Ok(MergeClause {
            matched,
            condition,
            action,
        })
    }

    fn merge_insert(&mut self) -> Result<MergeAction> {
        self.expect("insert")?;
        if self.eat("default values") {
            return Ok(MergeAction::Insert {
                columns: Vec::new(),
                values: Vec::new(),
            });
        }
        let columns = self.optional_list(Self::dotted_name)?;
        // These concern identity columns, which no table has.
        self.eat_any(&["overriding system value", "overriding user value"]);
        self.expect("values")?;
        self.expect_token(&Token::LParen)?;
        let values = self.list(Self::assigned_value)?;
        self.expect_token(&Token::RParen)?;
        Ok(MergeAction::Insert { columns, values })
    }
}
