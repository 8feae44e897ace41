//! Helps to report a mistake in a statement's text.

use elastigres_types::{Result, bail};
use sqlparser::ast;
use sqlparser::tokenizer::Location;

/// Where a piece of syntax starts. This walks all of it, so it is for errors only.
pub(crate) fn start(node: &impl ast::Spanned) -> Location {
    node.span().start
}

/// Refuses another database's syntax, which sqlparser accepts and PostgreSQL does not.
pub(crate) fn refuse_if(present: bool, what: &str) -> Result<()> {
    if present {
        bail!(SyntaxError, "syntax error at or near \"{what}\"");
    }
    Ok(())
}
