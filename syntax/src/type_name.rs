//! Column types as written, which may be PostgreSQL's, Elasticsearch's or Spark's.

use std::fmt;

use elastigres_types::{Error, Name, Result, SqlState, Type};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;

#[derive(Debug, Clone, PartialEq)]
pub enum TypeName {
    /// `timestamp(3) with time zone` has the name "timestamp with time zone" and the argument 3.
    /// The name is lower case.
    Named {
        name: String,
        arguments: Vec<i64>,
    },
    /// `T[]`, `T ARRAY` or `array<T>`.
    Array(Box<TypeName>),
    Struct(Vec<(Name, TypeName)>),
    Map(Box<TypeName>, Box<TypeName>),
}

impl TypeName {
    /// The type that PostgreSQL means by this name.
    pub fn to_type(&self) -> Result<Type> {
        super::parse_type(&self.to_string()).map_err(|error| match error.state() {
            SqlState::SyntaxError => Error::new(
                SqlState::UndefinedObject,
                format!("type \"{self}\" does not exist"),
            ),
            state => Error::new(state, error.message()),
        })
    }
}

impl fmt::Display for TypeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named { name, arguments } if arguments.is_empty() => f.write_str(name),
            Self::Named { name, arguments } => {
                let (head, zone) = name.split_at(name.find(" with").unwrap_or(name.len()));
                let arguments: Vec<_> = arguments.iter().map(i64::to_string).collect();
                write!(f, "{head}({}){zone}", arguments.join(","))
            }
            Self::Array(element) => write!(f, "{element}[]"),
            Self::Struct(fields) => {
                let fields: Vec<_> = fields
                    .iter()
                    .map(|(name, ty)| format!("{}:{ty}", name.text))
                    .collect();
                write!(f, "struct<{}>", fields.join(","))
            }
            Self::Map(key, value) => write!(f, "map<{key},{value}>"),
        }
    }
}

/// More than this is never meant, and bounds the recursion.
const MAX_NESTING: usize = 64;

/// Angle brackets read so far. `>>` is one token, so one token can close several.
#[derive(Default)]
struct Brackets {
    open: usize,
    closed_early: usize,
}

impl Reader<'_> {
    pub(crate) fn type_name(&mut self) -> Result<TypeName> {
        self.nested_type(&mut Brackets::default())
    }

    fn nested_type(&mut self, brackets: &mut Brackets) -> Result<TypeName> {
        let mut ty = if self.peek_nth(1) == &Token::Lt {
            self.bracketed_type(brackets)?
        } else {
            self.named_type()?
        };
        if brackets.closed_early > 0 {
            return Ok(ty);
        }
        // As in PostgreSQL, declared sizes and further dimensions mean nothing.
        let mut array = self.eat("array");
        while self.eat_token(&Token::LBracket) {
            self.eat_integer()?;
            self.expect_token(&Token::RBracket)?;
            array = true;
        }
        if array {
            ty = TypeName::Array(Box::new(ty));
        }
        Ok(ty)
    }

    fn named_type(&mut self) -> Result<TypeName> {
        if self.at("pg_catalog") && self.peek_nth(1) == &Token::Period {
            self.advance();
            self.advance();
        }
        let mut words = vec![self.name()?.text.to_lowercase()];
        words.extend(self.eat_any(&["precision", "varying"]).map(str::to_owned));
        let arguments = if ["geometry", "geography"].contains(&&*words[0]) {
            self.point_modifiers().map(|()| Vec::new())?
        } else {
            self.optional_list(Self::integer)?
        };
        words.extend(
            self.eat_any(&["with time zone", "without time zone"])
                .map(str::to_owned),
        );
        Ok(TypeName::Named {
            name: words.join(" "),
            arguments,
        })
    }

    /// `(Point)` or `(Point, 4326)`, which is what a geometry column holds anyway.
    fn point_modifiers(&mut self) -> Result<()> {
        if !self.eat_token(&Token::LParen) {
            return Ok(());
        }
        let refusal = self.unsupported("a geometry column of anything but points in SRID 4326");
        if !self.eat("point")
            || (self.eat_token(&Token::Comma)
                && self.integer()? != i64::from(elastigres_types::geo::WGS84))
        {
            return Err(
                refusal.with_hint("Keep polygons as GeoJSON, in a geo_shape or jsonb column.")
            );
        }
        self.expect_token(&Token::RParen)
    }

    fn bracketed_type(&mut self, brackets: &mut Brackets) -> Result<TypeName> {
        if brackets.open == MAX_NESTING {
            let message = format!("type is nested more than {MAX_NESTING} levels deep");
            return Err(self.error(SqlState::StatementTooComplex, message));
        }
        let kind = self
            .eat_any(&["array", "struct", "map"])
            .ok_or_else(|| self.unexpected())?;
        self.expect_token(&Token::Lt)?;
        brackets.open += 1;
        let ty = match kind {
            "array" => TypeName::Array(Box::new(self.nested_type(brackets)?)),
            "map" => {
                let key = self.nested_type(brackets)?;
                self.expect_token(&Token::Comma)?;
                TypeName::Map(Box::new(key), Box::new(self.nested_type(brackets)?))
            }
            _ => TypeName::Struct(self.struct_fields(brackets)?),
        };
        if brackets.closed_early == 0 {
            let token = self.peek().to_string();
            if token.len() > brackets.open || !token.bytes().all(|byte| byte == b'>') {
                return Err(self.unexpected());
            }
            brackets.closed_early = token.len();
            self.advance();
        }
        brackets.closed_early -= 1;
        brackets.open -= 1;
        Ok(ty)
    }

    fn struct_fields(&mut self, brackets: &mut Brackets) -> Result<Vec<(Name, TypeName)>> {
        let mut fields = Vec::new();
        loop {
            let name = self.name()?;
            self.eat_token(&Token::Colon);
            fields.push((name, self.nested_type(brackets)?));
            if brackets.closed_early > 0 || !self.eat_token(&Token::Comma) {
                return Ok(fields);
            }
        }
    }
}
