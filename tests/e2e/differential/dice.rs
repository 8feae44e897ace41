//! Seeded random choices.

#[derive(Debug)]
pub(crate) struct Dice(fastrand::Rng);

impl Dice {
    /// Each `stream` of a seed is independent, so one query can be made again without the others.
    pub(crate) fn new(seed: u64, stream: u64) -> Self {
        let base = fastrand::Rng::with_seed(seed).u64(..);
        Dice(fastrand::Rng::with_seed(
            fastrand::Rng::with_seed(base ^ stream).u64(..),
        ))
    }

    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0.usize(..bound)
    }

    pub(crate) fn between(&mut self, low: i64, high: i64) -> i64 {
        self.0.i64(low..=high)
    }

    pub(crate) fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub(crate) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}
