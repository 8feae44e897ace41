//! Identifiers, and how PostgreSQL matches them.

use std::borrow::Cow;
use std::fmt;

use sqlparser::ast::Ident;

/// An identifier as it was typed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Name {
    pub text: String,
    pub quoted: bool,
}

impl Name {
    /// A name that matches `text` and nothing else.
    pub fn exact(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            quoted: true,
        }
    }

    /// The name as PostgreSQL reads it: in lower case unless quoted.
    pub fn folded(&self) -> Cow<'_, str> {
        if self.quoted || !self.text.bytes().any(|byte| byte.is_ascii_uppercase()) {
            Cow::Borrowed(&self.text)
        } else {
            Cow::Owned(self.text.to_ascii_lowercase())
        }
    }

    /// The candidate equal to the folded name, or else, for an unquoted name, the only one that
    /// differs from it just in case.
    pub fn find<'a>(&self, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
        let folded = self.folded();
        let mut loose = Vec::new();
        for candidate in candidates {
            if candidate == folded {
                return Some(candidate);
            }
            if !self.quoted
                && candidate.eq_ignore_ascii_case(&folded)
                && !loose.contains(&candidate)
            {
                loose.push(candidate);
            }
        }
        (loose.len() == 1).then(|| loose[0])
    }
}

impl From<&Ident> for Name {
    fn from(ident: &Ident) -> Self {
        Self {
            text: ident.value.clone(),
            // A name in backquotes, as Spark writes it, still matches in any case.
            quoted: ident.quote_style.is_some_and(|quote| quote != '`'),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.folded())
    }
}
