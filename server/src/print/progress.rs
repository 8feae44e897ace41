//! The bar that a load draws on a terminal.

use elastigres_engine::Progress;
use indicatif::{ProgressBar, ProgressStyle};

/// Draws on standard error, and only if that is a terminal.
#[derive(Default)]
pub(crate) struct Bar(Option<ProgressBar>);

impl Bar {
    pub(crate) fn show(&mut self, progress: Progress) {
        let bar = self.0.get_or_insert_with(ProgressBar::no_length);
        let template = if progress.expected.is_some() {
            "[{bar:30}] {msg}"
        } else {
            "{spinner} {msg}"
        };
        bar.set_style(
            ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> "),
        );
        bar.update(|state| {
            state.set_len(progress.expected.unwrap_or(0));
            state.set_pos(progress.rows);
        });
        bar.set_message(progress.to_string());
    }

    pub(crate) fn clear(&mut self) {
        self.0.take().iter().for_each(ProgressBar::finish_and_clear);
    }
}
