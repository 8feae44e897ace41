//! COPY's binary format.

use super::Parsed;

const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

pub(super) fn parse(input: &[u8], is_start: bool) -> Result<Parsed, &'static str> {
    if is_start && !SIGNATURE.starts_with(&input[..input.len().min(SIGNATURE.len())]) {
        return Err("COPY file signature not recognized");
    }
    Ok(if is_start { header(input) } else { row(input) }.unwrap_or(Parsed::NeedsMore))
}

fn header(input: &[u8]) -> Option<Parsed> {
    // Four bytes of flags come before the extension.
    let mut rest = input.get(SIGNATURE.len() + 4..)?;
    counted(&mut rest)?;
    Some(Parsed::Skip(input.len() - rest.len()))
}

fn row(input: &[u8]) -> Option<Parsed> {
    let (count, mut rest) = input.split_first_chunk()?;
    let Ok(count) = usize::try_from(i16::from_be_bytes(*count)) else {
        return Some(Parsed::End);
    };
    let fields = (0..count)
        .map(|_| Some(counted(&mut rest)?.map(<[u8]>::to_vec)))
        .collect::<Option<_>>()?;
    Some(Parsed::Row(fields, input.len() - rest.len()))
}

/// Takes a length and that many bytes off the front of `rest`. A negative length stands for NULL.
fn counted<'a>(rest: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    let length = i32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?);
    usize::try_from(length).map_or(Some(None), |length| rest.split_off(..length).map(Some))
}
