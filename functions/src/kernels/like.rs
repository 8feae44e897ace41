//! LIKE on a column, for a constant pattern whose only wildcard is `%`.

use datafusion::arrow::array::{AsArray, BooleanArray};
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::Result;
use memchr::memmem::Finder;

use super::{Columns, column};

pub(crate) fn matches(
    args: &Columns,
    negated: bool,
    folds_case: bool,
) -> Result<Option<ColumnarValue>> {
    let constants = args.constants_beside(0).unwrap_or_default();
    let pattern = constants.get(1).and_then(|pattern| pattern.as_str());
    let Some(pattern) = pattern.filter(|pattern| !pattern.contains(['_', '\\'])) else {
        return Ok(None);
    };
    let mut pattern = pattern.to_owned();
    if folds_case {
        pattern.make_ascii_lowercase();
    }
    let (pattern, mut folded) = (Pattern::new(&pattern), Vec::new());
    let texts = args[0].to_array(1)?;
    let results = BooleanArray::from_unary(texts.as_string::<i32>(), |text| {
        if !folds_case {
            return pattern.matches(text.as_bytes()) != negated;
        }
        folded.clear();
        folded.extend(text.bytes().map(|byte| byte.to_ascii_lowercase()));
        pattern.matches(&folded) != negated
    });
    Ok(Some(column(results)))
}

/// The plain parts of a pattern.
struct Pattern<'a> {
    start: &'a [u8],
    middle: Vec<Finder<'a>>,
    /// `None` if there is no wildcard.
    end: Option<&'a [u8]>,
}

impl<'a> Pattern<'a> {
    fn new(pattern: &'a str) -> Self {
        let mut parts = pattern.split('%').map(str::as_bytes);
        Self {
            start: parts.next().unwrap_or_default(),
            end: parts.next_back(),
            middle: parts
                .filter(|part| !part.is_empty())
                .map(Finder::new)
                .collect(),
        }
    }

    fn matches(&self, text: &[u8]) -> bool {
        let Some(end) = self.end else {
            return text == self.start;
        };
        let between = || text.strip_prefix(self.start)?.strip_suffix(end);
        let find_all = |text: &[u8]| {
            let after =
                |at: usize, part: &Finder| Some(at + part.find(&text[at..])? + part.needle().len());
            self.middle.iter().try_fold(0, after).is_some()
        };
        between().is_some_and(find_all)
    }
}
