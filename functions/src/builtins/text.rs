//! Functions on text. Under the collation C only ASCII letters have a case.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, Int32Array};
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{Result, Type, Value, bail};

use super::{Registry, check_size};
use crate::cast::{Coercion, convert};
use crate::declaration::{ClusterQuery, Declaration, Declarations};
use crate::kernels::text::Cut;
use crate::{Args, Function, kernels};

pub(super) fn register(registry: &mut Registry) {
    registry
        .insert(
            Function::new("length(text) -> int4", |args| {
                Ok(length(args.text(0)) as i32)
            })
            .vectorised(|args| {
                let column = args[0].to_array(1)?;
                let texts = column.as_string::<i32>();
                let lengths = match texts.is_ascii() {
                    true => texts
                        .offsets()
                        .lengths()
                        .map(|bytes| bytes as i32)
                        .collect(),
                    false => texts
                        .iter()
                        .map(|text| text.map_or(0, length) as i32)
                        .collect(),
                };
                let lengths = Int32Array::new(lengths, texts.nulls().cloned());
                Ok(Some(ColumnarValue::Array(Arc::new(lengths))))
            }),
        )
        .declare(&[Declaration::CannotFail]);
    registry.alias("char_length", "length");
    registry.alias("character_length", "length");
    for ty in ["text", "bpchar"] {
        registry.add(&format!("octet_length({ty}) -> int4"), |args| {
            Ok(args.text(0).len() as i32)
        });
    }
    registry.add("bit_length(text) -> int4", |args| {
        Value::integer(args.text(0).len() as u64 * 8, args.returns)
    });
    for (name, body, change) in [
        (
            "lower",
            str::to_ascii_lowercase as fn(&str) -> String,
            <[u8]>::make_ascii_lowercase as fn(&mut [u8]),
        ),
        (
            "upper",
            str::to_ascii_uppercase,
            <[u8]>::make_ascii_uppercase,
        ),
    ] {
        let function = Function::new(&format!("{name}(text) -> text"), move |args| {
            Ok(body(args.text(0)))
        });
        registry
            .insert(function.vectorised(move |args| kernels::text::changed(args, change)))
            .declare(&[Declaration::CannotFail]);
    }
    registry.add("initcap(text) -> text", |args| Ok(initcap(args.text(0))));
    registry.add("reverse(text) -> text", |args| {
        Ok(args.text(0).chars().rev().collect::<String>())
    });
    registry.add("ascii(text) -> int4", |args| {
        Ok(args.text(0).chars().next().map_or(0, |first| first as i32))
    });
    registry.add("chr(int4) -> text", |args| chr(args.int(0)));
    registry.add("to_hex(int4) -> text", |args| {
        Ok(format!("{:x}", args.int(0) as i32))
    });
    registry.add("to_hex(int8) -> text", |args| {
        Ok(format!("{:x}", args.int(0)))
    });
    registry
        .add("starts_with(text, text) -> bool", |args| {
            Ok(args.text(0).starts_with(args.text(1)))
        })
        .declare(&[
            Declaration::CannotFail,
            Declaration::ClusterQuery(ClusterQuery::Prefix),
        ]);
    registry.alias("^@", "starts_with");
    registry.add("strpos(text, text) -> int4", |args| {
        Ok(args
            .text(0)
            .find(args.text(1))
            .map_or(0, |offset| length(&args.text(0)[..offset]) as i32 + 1))
    });
    registry.alias("position", "strpos");
    register_building(registry);
    register_cutting(registry);
}

fn register_building(registry: &mut Registry) {
    let function = Function::new("||(text, text) -> text", |args| {
        Ok([args.text(0), args.text(1)].concat())
    });
    registry
        .insert(function.vectorised(kernels::text::concatenated))
        .declare(&[Declaration::CannotFail]);
    for signature in [
        "||(text, anynonarray) -> text",
        "||(anynonarray, text) -> text",
    ] {
        let function = Function::new(signature, |args| Ok(as_text(args, 0)? + &as_text(args, 1)?));
        registry
            .insert(function.vectorised(|args| {
                match args.iter().any(|arg| arg.data_type().is_signed_integer()) {
                    true => kernels::text::concatenated(args),
                    false => Ok(None),
                }
            }))
            .declare(&[Declaration::CannotFail]);
    }
    registry.add_lax("concat(any...) -> text", |args| {
        Ok((0..args.len())
            .filter_map(|index| args.printed(index))
            .collect::<String>())
    });
    registry.add_lax("concat_ws(text, any...) -> text", |args| {
        Ok(args.optional_text(0).map(|separator| {
            (1..args.len())
                .filter_map(|index| args.printed(index))
                .collect::<Vec<_>>()
                .join(separator)
        }))
    });
    registry.add("repeat(text, int4) -> text", |args| {
        check_size(args.int(1), args.text(0).len())
            .map(|()| args.text(0).repeat(args.int(1).max(0) as usize))
    });
    registry.add("replace(text, text, text) -> text", |args| {
        match args.text(1) {
            "" => Ok(args.text(0).to_owned()),
            old => check_size(args.text(0).matches(old).count() as i64, args.text(2).len())
                .map(|()| args.text(0).replace(old, args.text(2))),
        }
    });
    registry.add("translate(text, text, text) -> text", |args| {
        let translated = |c| {
            args.text(1)
                .chars()
                .position(|old| old == c)
                .map_or(Some(c), |index| args.text(2).chars().nth(index))
        };
        Ok(args
            .text(0)
            .chars()
            .filter_map(translated)
            .collect::<String>())
    });
    for (name, on_left) in [("lpad", true), ("rpad", false)] {
        registry.add(
            &format!("{name}(text, int4, text =  ) -> text"),
            move |args| {
                check_size(args.int(1), char::MAX.len_utf8())?;
                let kept = characters(args.text(0), 0..args.int(1));
                let padding: String = args
                    .text(2)
                    .chars()
                    .cycle()
                    .take(args.int(1).max(0) as usize - length(kept))
                    .collect();
                Ok(if on_left {
                    padding + kept
                } else {
                    kept.to_owned() + &padding
                })
            },
        );
    }
    for signature in [
        "overlay(text, text, int4) -> text",
        "overlay(text, text, int4, int4) -> text",
    ] {
        registry.add(signature, |args| {
            let (before, after) = overlaid(args, length(args.text(1)))?;
            Ok([
                characters(args.text(0), before),
                args.text(1),
                characters(args.text(0), after),
            ]
            .concat())
        });
    }
}

impl Registry {
    fn add_cut(&mut self, signature: &str, cut: Cut) -> &mut Declarations {
        let function = Function::new(signature, move |args| {
            cut(args.text(0), args).map(str::to_owned)
        });
        self.insert(function.vectorised(move |args| kernels::text::cut(args, cut)))
    }
}

fn register_cutting(registry: &mut Registry) {
    for signature in [
        "substr(text, int4) -> text",
        "substr(text, int4, int4) -> text",
    ] {
        registry.add_cut(signature, |text, args| {
            Ok(characters(text, substring_range(args)?))
        });
    }
    registry.alias("substring", "substr");
    registry
        .add_cut("left(text, int4) -> text", |text, args| {
            Ok(match args.int(1) {
                dropped @ ..0 => characters(text, 0..length(text) as i64 + dropped),
                kept => characters(text, 0..kept),
            })
        })
        .declare(&[Declaration::ClusterQuery(ClusterQuery::LeadingCharacters)]);
    registry.add_cut("right(text, int4) -> text", |text, args| {
        Ok(match args.int(1) {
            dropped @ ..0 => characters(text, -dropped..i64::MAX),
            kept => characters(text, length(text) as i64 - kept..i64::MAX),
        })
    });
    registry.add_cut("btrim(text, text =  ) -> text", |text, args| {
        Ok(text.trim_matches(|c| args.text(1).contains(c)))
    });
    registry.add_cut("ltrim(text, text =  ) -> text", |text, args| {
        Ok(text.trim_start_matches(|c| args.text(1).contains(c)))
    });
    registry.add_cut("rtrim(text, text =  ) -> text", |text, args| {
        Ok(text.trim_end_matches(|c| args.text(1).contains(c)))
    });
    registry.add_cut("split_part(text, text, int4) -> text", |text, args| {
        let part = match (args.text(1), args.int(2)) {
            (_, 0) => bail!(InvalidParameterValue, "field position must not be zero"),
            ("", position) => (position.abs() == 1).then_some(text),
            (delimiter, position @ 1..) => text.split(delimiter).nth(position as usize - 1),
            (delimiter, from_end) => {
                let index = text
                    .split(delimiter)
                    .count()
                    .checked_add_signed(from_end as isize);
                index.and_then(|index| text.split(delimiter).nth(index))
            }
        };
        Ok(part.unwrap_or_default())
    });
    for parameters in ["text, text", "text, text, text"] {
        registry.add_lax(
            &format!("string_to_array({parameters}) -> text[]"),
            |args| Ok(fields(args)),
        );
        registry.insert(
            Function::set_returning(&format!("string_to_table({parameters}) -> text"), |args| {
                Ok(fields(args).unwrap_or_default())
            })
            .called_on_null(),
        );
    }
}

pub(super) fn length(text: &str) -> usize {
    text.chars().count()
}

/// The characters at these positions, counted from 0, as far as there are any.
pub(super) fn characters(text: &str, positions: Range<i64>) -> &str {
    let skip = |text: &str, count: i64| {
        text.char_indices()
            .nth(count.max(0) as usize)
            .map_or(text.len(), |(offset, _)| offset)
    };
    let rest = &text[skip(text, positions.start)..];
    &rest[..skip(rest, positions.end - positions.start.max(0))]
}

pub(super) fn substring_range(args: &Args) -> Result<Range<i64>> {
    let start = args.int(1) - 1;
    match args.optional_int(2) {
        Some(..0) => bail!(SubstringError, "negative substring length not allowed"),
        count => Ok(start..count.map_or(i64::MAX, |count| start + count)),
    }
}

/// What `overlay` keeps before and after a replacement of this length.
pub(super) fn overlaid(args: &Args, replacement: usize) -> Result<(Range<i64>, Range<i64>)> {
    let start = args.int(2) - 1;
    if start < 0 {
        bail!(SubstringError, "negative substring length not allowed");
    }
    let resumed = start + args.optional_int(3).unwrap_or(replacement as i64);
    Value::integer(resumed + 1, &Type::Int4)?;
    Ok((0..start, resumed..i64::MAX))
}

/// An argument as a cast to text gives it, which is not always how it prints.
pub(super) fn as_text(args: &Args, index: usize) -> Result<String> {
    Ok(convert(
        args[index].clone(),
        &args.types[index],
        &Type::Text,
        Coercion::Explicit,
        args.zone,
    )?
    .to_text(&Type::Text, args.zone))
}

/// Without a delimiter each character is a part.
fn split<'t>(text: &'t str, delimiter: Option<&str>) -> Vec<&'t str> {
    match delimiter {
        _ if text.is_empty() => Vec::new(),
        None => text.split_inclusive(|_| true).collect(),
        Some("") => vec![text],
        Some(delimiter) => text.split(delimiter).collect(),
    }
}

fn fields(args: &Args) -> Option<Vec<Value>> {
    let parts = split(args.optional_text(0)?, args.optional_text(1));
    Some(
        parts
            .into_iter()
            .map(|part| {
                Some(part)
                    .filter(|part| Some(*part) != args.optional_text(2))
                    .into()
            })
            .collect(),
    )
}

fn initcap(text: &str) -> String {
    let previous = [' '].into_iter().chain(text.chars());
    text.chars()
        .zip(previous)
        .map(|(c, previous)| {
            if previous.is_ascii_alphanumeric() {
                c.to_ascii_lowercase()
            } else {
                c.to_ascii_uppercase()
            }
        })
        .collect()
}

fn chr(code: i64) -> Result<String> {
    match (code, char::from_u32(code as u32)) {
        (..0, _) => bail!(InvalidParameterValue, "character number must be positive"),
        (0, _) => bail!(ProgramLimitExceeded, "null character not permitted"),
        (_, Some(c)) => Ok(c.into()),
        _ => bail!(
            ProgramLimitExceeded,
            "requested character not valid for encoding: {code}"
        ),
    }
}
