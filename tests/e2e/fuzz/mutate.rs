//! Makes new input from examples, by changing a few of their words and signs.

use fastrand::Rng;

const AWKWARD: [&str; 30] = [
    "",
    "0",
    "-1",
    "2147483648",
    "9223372036854775807",
    "-9223372036854775808",
    "99999999999999999999999999",
    "1e999",
    "1e-999",
    "NaN",
    "null",
    "NULL",
    "''",
    "'",
    "\"",
    "\\",
    "\\u",
    "\\ud800",
    "é",
    "😀",
    "\n",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    "${",
    "/*",
    ",",
];

pub(super) struct Mutator<'a> {
    /// Each example as runs of letters or digits, and single signs.
    examples: Vec<Vec<&'a str>>,
    dice: Rng,
}

impl<'a> Mutator<'a> {
    pub(super) fn new(examples: &'a [String]) -> Self {
        let pieces = |text: &'a String| {
            let is_inside = |at: usize| {
                text[..at].ends_with(char::is_alphanumeric)
                    && text[at..].starts_with(char::is_alphanumeric)
            };
            let ends = Vec::from_iter(
                (0..=text.len()).filter(|at| text.is_char_boundary(*at) && !is_inside(*at)),
            );
            Vec::from_iter(ends.windows(2).map(|ends| &text[ends[0]..ends[1]]))
        };
        Self {
            examples: examples
                .iter()
                .map(pieces)
                .filter(|pieces| !pieces.is_empty())
                .collect(),
            dice: Rng::with_seed(setting("FUZZ_SEED")),
        }
    }

    pub(super) fn salted(mut self, salt: u64) -> Self {
        self.dice = Rng::with_seed(self.dice.u64(..) ^ salt);
        self
    }

    pub(super) fn cases(mut self, count: usize) -> impl Iterator<Item = String> {
        (0..scaled(count)).map(move |_| self.mutant())
    }

    pub(super) fn mutant(&mut self) -> String {
        let Self { examples, dice } = self;
        let mut pieces = examples[dice.usize(..examples.len())].clone();
        for _ in 0..dice.usize(1..=3) {
            let other = &examples[dice.usize(..examples.len())];
            let (at, from) = (dice.usize(..pieces.len()), dice.usize(..other.len()));
            let is_word = |piece: &&str| piece.starts_with(char::is_alphanumeric);
            let word = pieces[at..]
                .iter()
                .position(is_word)
                .map_or(at, |offset| at + offset);
            match dice.u8(..8) {
                0..=2 => pieces[word] = AWKWARD[dice.usize(..AWKWARD.len())],
                3 | 4 => {
                    pieces[word] = other[from..]
                        .iter()
                        .copied()
                        .find(is_word)
                        .unwrap_or_default()
                }
                5 => pieces[at] = "",
                6 => drop(pieces.splice(
                    at..at,
                    other[from..].iter().copied().take(dice.usize(1..12)),
                )),
                _ => drop(pieces.splice(at..at, vec![pieces[at]; dice.usize(1..30)])),
            }
        }
        pieces.concat()
    }
}

pub(super) fn scaled(count: usize) -> usize {
    count * setting("FUZZ_SCALE") as usize
}

fn setting(variable: &str) -> u64 {
    std::env::var(variable).map_or(1, |text| text.parse().unwrap())
}
