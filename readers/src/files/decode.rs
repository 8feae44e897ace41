//! Opens a text file as UTF-8, whatever its compression and encoding.

use std::io::{BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use elastigres_types::{Error, Result, SqlState};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;

use super::access::File;

const CHUNK_BYTES: usize = 256 << 10;
const LEAST_EVIDENCE_BYTES: usize = 40;
/// Without a limit, an unclosed quote or bracket would pull the rest of the file into memory.
pub(super) const LONGEST_RECORD_BYTES: usize = 64 << 20;

/// A file's text, in chunks.
pub(super) struct TextReader {
    file: File,
    bytes: Box<dyn BufRead + Send>,
    /// `None` while all bytes have been ASCII, which says nothing of the encoding.
    decoder: Option<Decoder>,
    ended: bool,
    line: usize,
}

impl TextReader {
    pub(super) fn open(file: &File, encoding: Option<&'static Encoding>) -> Result<Self> {
        let open = || -> std::io::Result<(Box<dyn BufRead + Send>, Vec<u8>)> {
            let mut raw = BufReader::with_capacity(CHUNK_BYTES, std::fs::File::open(&file.path)?);
            let mut bytes: Box<dyn BufRead + Send> = if raw.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
                Box::new(BufReader::with_capacity(
                    CHUNK_BYTES,
                    MultiGzDecoder::new(raw),
                ))
            } else {
                Box::new(raw)
            };
            let head = bytes.fill_buf()?.iter().take(1024).copied().collect();
            Ok((bytes, head))
        };
        let (bytes, head) = open().map_err(|error| file.error(&error))?;
        refuse_binary(file, &head)?;
        let encoding = Encoding::for_bom(&head)
            .map(|(encoding, _)| encoding)
            .or(encoding)
            .or_else(|| unmarked_utf16(&head));
        Ok(Self {
            file: file.clone(),
            bytes,
            decoder: encoding.map(Encoding::new_decoder),
            ended: false,
            line: 1,
        })
    }

    /// Appends more of the file to `text`; false at its end.
    pub(super) fn read_into(&mut self, text: &mut String) -> Result<bool> {
        if self.ended {
            return Ok(false);
        }
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        self.bytes
            .by_ref()
            .take(CHUNK_BYTES as u64)
            .read_to_end(&mut chunk)
            .map_err(|error| self.file.error(&error))?;
        self.ended = chunk.len() < CHUNK_BYTES;
        if self.decoder.is_none() && !chunk.is_ascii() {
            self.decoder = Some(guess(&chunk, self.ended).new_decoder_without_bom_handling());
        }
        let start = text.len();
        let outcome = match &mut self.decoder {
            None => {
                text.push_str(&String::from_utf8_lossy(&chunk));
                DecoderResult::InputEmpty
            }
            Some(decoder) => {
                text.reserve(
                    decoder
                        .max_utf8_buffer_length_without_replacement(chunk.len())
                        .unwrap_or(0),
                );
                decoder
                    .decode_to_string_without_replacement(&chunk, text, self.ended)
                    .0
            }
        };
        self.line += memchr::memchr_iter(b'\n', &text.as_bytes()[start..]).count();
        match (outcome, &self.decoder) {
            (DecoderResult::Malformed(..), Some(decoder)) => {
                let message = format!(
                    "{}, line {}: the text is not valid {}",
                    self.file.name,
                    self.line,
                    decoder.encoding().name()
                );
                let hint = "Name the file's encoding, as in encoding => 'windows-1252'.";
                Err(Error::new(SqlState::CharacterNotInRepertoire, message).with_hint(hint))
            }
            _ => Ok(true),
        }
    }
}

/// Guesses the encoding of a chunk. Other encodings rarely form valid UTF-8 by chance, so text with
/// at least as many non-ASCII characters as invalid bytes is damaged UTF-8. Reading that in a code
/// page would garble every one of them.
fn guess(chunk: &[u8], is_last: bool) -> &'static Encoding {
    let (mut characters, mut faults) = (0, 0);
    for run in chunk.utf8_chunks() {
        characters += run.valid().chars().filter(|c| !c.is_ascii()).count();
        faults += usize::from(!run.invalid().is_empty());
    }
    let is_cut_short = !is_last && chunk.len() - Encoding::utf8_valid_up_to(chunk) < 4;
    if characters >= faults || is_cut_short {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(chunk, is_last);
    let guessed = detector.guess(None, Utf8Detection::Deny);
    // A few non-ASCII bytes fit many code pages, so the guess is not trusted. Reading them as UTF-8
    // fails with an error that asks the user for the encoding.
    let is_western = || {
        guessed.decode_without_bom_handling(chunk)
            == WINDOWS_1252.decode_without_bom_handling(chunk)
    };
    let evidence = chunk.iter().filter(|byte| !byte.is_ascii()).count();
    if evidence >= LEAST_EVIDENCE_BYTES || is_western() {
        guessed
    } else {
        UTF_8
    }
}

/// Recognises UTF-16 without a byte order mark: every other byte of its ASCII characters is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| {
        head.iter()
            .skip(first)
            .step_by(2)
            .filter(|byte| **byte == 0)
            .count()
    };
    let (even, odd) = (zeros(0), zeros(1));
    (even.max(odd) * 8 > head.len()).then_some(if odd > even { UTF_16LE } else { UTF_16BE })
}

fn refuse_binary(file: &File, head: &[u8]) -> Result<()> {
    let (kind, hint) = match head {
        [b'P', b'K', 3, 4, ..] => (
            "a zip archive or a spreadsheet",
            "Unpack it, or save the sheet as CSV.",
        ),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => ("an Excel workbook", "Save the sheet as CSV."),
        [b'P', b'A', b'R', b'1', 0x15, ..] => ("a Parquet file", "Read it with read_parquet."),
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [b'B', b'Z', b'h', _, b'1', b'A', ..] => (
            "compressed with zstd, xz or bzip2",
            "Unpack it, or compress it with gzip.",
        ),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            ("in the UTF-32 encoding", "Save it as UTF-8.")
        }
        _ => return Ok(()),
    };
    Err(Error::new(
        SqlState::BadCopyFileFormat,
        format!("\"{}\" is {kind}", file.name),
    )
    .with_hint(hint))
}
