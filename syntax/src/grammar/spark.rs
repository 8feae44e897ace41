//! Turns Spark SQL's tokens into ones that the PostgreSQL grammar reads with the same meaning.

use sqlparser::ast::{FormatClause, Ident, Query};
use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::{is_marker, keyword};

const SPARK: &str = "spark";

#[derive(Debug)]
struct Lexicon;

impl Dialect for Lexicon {
    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || c == '_'
    }

    fn is_delimited_identifier_start(&self, c: char) -> bool {
        c == '`'
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        true
    }
}

/// Leaves strings and quoted names as they were typed, for [`respell`] to read.
pub fn tokenizer(sql: &str) -> Tokenizer<'_> {
    Tokenizer::new(&Lexicon, sql).with_unescape(false)
}

/// Has the binder follow Spark's rules for this query, wherever it is bound.
pub fn mark(query: &mut Query) {
    query.format_clause = Some(FormatClause::Identifier(Ident::with_quote('`', SPARK)));
}

pub fn is_marked(query: &Query) -> bool {
    matches!(&query.format_clause, Some(FormatClause::Identifier(name)) if is_marker(name, SPARK))
}

/// `tokens` holds no white space.
pub(crate) fn respell(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut respelled: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    // For each open parenthesis, whether it is that of `struct(`.
    let mut in_struct = Vec::new();
    for TokenWithSpan { token, span } in tokens {
        let previous = respelled
            .last()
            .map_or(Keyword::NoKeyword, |last| keyword(&last.token));
        match token {
            Token::LParen => in_struct.push(previous == Keyword::STRUCT),
            Token::RParen => _ = in_struct.pop(),
            _ => {}
        }
        let new = match (keyword(&token), token) {
            (_, Token::SingleQuotedString(raw)) => string(&raw, '\'', &mut respelled),
            (_, Token::DoubleQuotedString(raw)) => string(&raw, '"', &mut respelled),
            (_, Token::Number(count, _)) if previous == Keyword::INTERVAL => {
                vec![Token::SingleQuotedString(count)]
            }
            (_, Token::Word(unit)) if let Some(count) = interval_count(&mut respelled) => {
                *count = format!("{count} {}", unit.value);
                Vec::new()
            }
            (_, Token::Number(digits, true)) => cast_to(Token::Number(digits, false), "BIGINT"),
            (_, Token::Word(suffix))
                if suffix.value.eq_ignore_ascii_case("d")
                    && let Some(number) = respelled.pop_if(|last| {
                        matches!(last.token, Token::Number(..)) && last.span.end == span.start
                    }) =>
            {
                cast_to(number.token, "DOUBLE")
            }
            (_, Token::DoubleEq) => vec![Token::Eq],
            (_, Token::Spaceship) => ["IS", "NOT", "DISTINCT", "FROM"]
                .map(Token::make_keyword)
                .into(),
            (_, Token::ExclamationMark) => vec![Token::make_keyword("NOT")],
            (Keyword::RLIKE | Keyword::REGEXP, _) if previous == Keyword::NOT => {
                respelled.pop();
                vec![Token::ExclamationMarkTilde]
            }
            (Keyword::RLIKE | Keyword::REGEXP, _) => vec![Token::Tilde],
            // `struct(b AS c)` reads as a named argument, with the two sides swapped.
            (Keyword::AS, _) if in_struct.last() == Some(&true) => vec![Token::RArrow],
            (
                Keyword::USER
                | Keyword::CURRENT_USER
                | Keyword::SESSION_USER
                | Keyword::CURRENT_CATALOG,
                Token::Word(mut word),
            ) => {
                word.keyword = Keyword::NoKeyword;
                vec![Token::Word(word)]
            }
            (_, Token::Word(mut word)) if word.quote_style.is_some() => {
                word.value = word.value.replace("``", "`");
                vec![Token::Word(word)]
            }
            (_, token) => vec![token],
        };
        respelled.extend(new.into_iter().map(|token| TokenWithSpan::new(token, span)));
    }
    respelled
}

/// The number in `INTERVAL 2`, which still lacks its unit.
fn interval_count(before: &mut [TokenWithSpan]) -> Option<&mut String> {
    let [.., word, count] = before else {
        return None;
    };
    match &mut count.token {
        Token::SingleQuotedString(count)
            if keyword(&word.token) == Keyword::INTERVAL && count.parse::<f64>().is_ok() =>
        {
            Some(count)
        }
        _ => None,
    }
}

fn cast_to(value: Token, ty: &str) -> Vec<Token> {
    let word = Token::make_keyword;
    vec![
        word("CAST"),
        Token::LParen,
        value,
        word("AS"),
        word(ty),
        Token::RParen,
    ]
}

/// Strings that follow each other are one, and `'a''b'` is two of them.
fn string(raw: &str, quote: char, before: &mut [TokenWithSpan]) -> Vec<Token> {
    let text = unescape(raw, quote);
    match before.last_mut() {
        Some(TokenWithSpan {
            token: Token::SingleQuotedString(start),
            ..
        }) => {
            start.push_str(&text);
            Vec::new()
        }
        _ => vec![Token::SingleQuotedString(text)],
    }
}

fn unescape(raw: &str, quote: char) -> String {
    let (mut text, mut chars) = (String::new(), raw.chars());
    while let Some(next) = chars.next() {
        if next != '\\' {
            text.extend(Some(next).filter(|next| *next != quote));
            continue;
        }
        let rest = chars.as_str();
        let code =
            |digits: Option<&str>, radix| char::from_u32(u32::from_str_radix(digits?, radix).ok()?);
        let (escaped, length) = match rest.chars().next() {
            Some('u') if let Some(unicode) = code(rest.get(1..5), 16) => (unicode, 5),
            Some('0' | '1') if let Some(octal) = code(rest.get(..3), 8) => (octal, 3),
            Some('0') => ('\0', 1),
            Some('b') => ('\u{8}', 1),
            Some('n') => ('\n', 1),
            Some('r') => ('\r', 1),
            Some('t') => ('\t', 1),
            Some('Z') => ('\u{1a}', 1),
            // These keep their backslash, for LIKE.
            Some('%' | '_') | None => ('\\', 0),
            Some(other) => (other, other.len_utf8()),
        };
        text.push(escaped);
        chars = rest[length..].chars();
    }
    text
}
