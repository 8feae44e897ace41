//! Functions on bytea, encodings and hashes.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use elastigres_types::{Error, Result, Value, bail, err, parse_bytea};
use sha2::Digest;

use super::Registry;
use super::text::{overlaid, substring_range};
use crate::Args;
use crate::declaration::Declaration;

const BASE64_LINE: usize = 76;

pub(super) fn register(registry: &mut Registry) {
    let length = |args: &Args| Ok(args.bytes(0).len() as i32);
    registry
        .add("length(bytea) -> int4", length)
        .declare(&[Declaration::CannotFail]);
    registry.add("octet_length(bytea) -> int4", length);
    registry.add("bit_length(bytea) -> int4", |args| {
        Value::integer(args.bytes(0).len() as u64 * 8, args.returns)
    });
    registry
        .add("||(bytea, bytea) -> bytea", |args| {
            Ok([args.bytes(0), args.bytes(1)].concat())
        })
        .declare(&[Declaration::CannotFail]);
    for name in ["substr", "substring"] {
        for positions in ["int4", "int4, int4"] {
            registry.add(&format!("{name}(bytea, {positions}) -> bytea"), |args| {
                Ok(slice(args.bytes(0), substring_range(args)?).to_vec())
            });
        }
    }
    for positions in ["int4", "int4, int4"] {
        registry.add(
            &format!("overlay(bytea, bytea, {positions}) -> bytea"),
            |args| {
                let (before, after) = overlaid(args, args.bytes(1).len())?;
                Ok([
                    slice(args.bytes(0), before),
                    args.bytes(1),
                    slice(args.bytes(0), after),
                ]
                .concat())
            },
        );
    }
    registry.add("position(bytea, bytea) -> int4", |args| {
        let (bytes, wanted) = (args.bytes(0), args.bytes(1));
        Ok((0..=bytes.len())
            .find(|start| bytes[*start..].starts_with(wanted))
            .map_or(0, |start| start as i32 + 1))
    });
    registry.add("get_byte(bytea, int4) -> int4", |args| {
        Ok(i32::from(
            args.bytes(0)[byte_index(args.bytes(0), args.int(1))?],
        ))
    });
    registry.add("set_byte(bytea, int4, int4) -> bytea", |args| {
        let mut bytes = args.bytes(0).to_vec();
        bytes[byte_index(args.bytes(0), args.int(1))?] = args.int(2) as u8;
        Ok(bytes)
    });
    registry.add("encode(bytea, text) -> text", |args| {
        encode(args.bytes(0), args.text(1))
    });
    registry.add("decode(text, text) -> bytea", |args| {
        decode(args.text(0), args.text(1))
    });
    registry.add("convert_to(text, name) -> bytea", |args| {
        check_utf8(args.text(1)).map(|()| args.text(0).as_bytes().to_vec())
    });
    registry.add("convert_from(bytea, name) -> text", |args| {
        check_utf8(args.text(1))?;
        let text = str::from_utf8(args.bytes(0))
            .ok()
            .filter(|text| !text.contains('\0'));
        text.map(str::to_owned).ok_or_else(|| {
            err!(
                CharacterNotInRepertoire,
                "invalid byte sequence for encoding \"UTF8\""
            )
        })
    });
    registry.add("md5(text) -> text", |args| {
        Ok(hex::encode(md5::Md5::digest(args.text(0))))
    });
    registry.add("md5(bytea) -> text", |args| {
        Ok(hex::encode(md5::Md5::digest(args.bytes(0))))
    });
    registry.add("sha224(bytea) -> bytea", |args| {
        Ok(sha2::Sha224::digest(args.bytes(0)).to_vec())
    });
    registry.add("sha256(bytea) -> bytea", |args| {
        Ok(sha2::Sha256::digest(args.bytes(0)).to_vec())
    });
    registry.add("sha384(bytea) -> bytea", |args| {
        Ok(sha2::Sha384::digest(args.bytes(0)).to_vec())
    });
    registry.add("sha512(bytea) -> bytea", |args| {
        Ok(sha2::Sha512::digest(args.bytes(0)).to_vec())
    });
}

fn slice(bytes: &[u8], positions: Range<i64>) -> &[u8] {
    let clamp = |position: i64| position.clamp(0, bytes.len() as i64) as usize;
    &bytes[clamp(positions.start)..clamp(positions.end)]
}

fn byte_index(bytes: &[u8], index: i64) -> Result<usize> {
    let valid = usize::try_from(index)
        .ok()
        .filter(|index| *index < bytes.len());
    valid.ok_or_else(|| {
        err!(
            ArraySubscriptError,
            "index {index} out of valid range, 0..{}",
            bytes.len() as i64 - 1
        )
    })
}

fn check_utf8(encoding: &str) -> Result<()> {
    match encoding.to_ascii_lowercase().as_str() {
        "utf8" | "utf-8" | "unicode" => Ok(()),
        _ => Err(Error::unsupported(format!("the encoding \"{encoding}\""))),
    }
}

fn encode(bytes: &[u8], format: &str) -> Result<String> {
    let escaped = |byte: &u8| match byte {
        b'\\' => "\\\\".to_owned(),
        1..=127 => char::from(*byte).into(),
        _ => format!("\\{byte:03o}"),
    };
    let line = |chunk: &[u8]| {
        BASE64.encode(chunk)
            + if chunk.len() == BASE64_LINE / 4 * 3 {
                "\n"
            } else {
                ""
            }
    };
    Ok(match format.to_ascii_lowercase().as_str() {
        "hex" => hex::encode(bytes),
        "base64" => bytes.chunks(BASE64_LINE / 4 * 3).map(line).collect(),
        "escape" => bytes.iter().map(escaped).collect(),
        _ => bail!(InvalidParameterValue, "unrecognized encoding: \"{format}\""),
    })
}

fn decode(text: &str, format: &str) -> Result<Vec<u8>> {
    match format.to_ascii_lowercase().as_str() {
        "hex" => parse_bytea(&format!("\\x{text}")),
        "base64" => BASE64
            .decode(text.split_whitespace().collect::<String>())
            .map_err(|error| err!(InvalidParameterValue, "invalid base64 sequence: {error}")),
        "escape" if text.starts_with("\\x") => bail!(
            InvalidTextRepresentation,
            "invalid input syntax for type bytea"
        ),
        "escape" => parse_bytea(text),
        _ => bail!(InvalidParameterValue, "unrecognized encoding: \"{format}\""),
    }
}
