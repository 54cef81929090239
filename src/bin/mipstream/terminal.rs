//! Output: results on standard output, progress on standard error.

use std::io::IsTerminal;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// `println!` that does not panic when the reader has gone, as `head` does.
macro_rules! say {
    ($($arguments:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($arguments)*);
    }};
}
pub(crate) use say;

/// A bar on a terminal, and a line for each quarter elsewhere.
pub struct Progress {
    bar: ProgressBar,
    done: std::sync::atomic::AtomicU64,
}

impl Progress {
    pub fn new(task: &'static str, steps: usize) -> Self {
        let style = ProgressStyle::with_template("{msg} [{bar:40}] {pos}/{len}, {eta} left")
            .unwrap_or(ProgressStyle::default_bar());
        let bar = ProgressBar::new(steps as u64).with_style(style.progress_chars("=> ")).with_message(task);
        Self { bar: bar.with_finish(ProgressFinish::AndClear), done: 0.into() }
    }

    pub fn advance(&self) {
        self.bar.inc(1);
        let (done, steps) =
            (self.done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1, self.bar.length().unwrap_or(1));
        let is_slow = self.bar.elapsed().as_secs() > 0;
        if !std::io::stderr().is_terminal() && (is_slow || done == steps) && done * 4 / steps > (done - 1) * 4 / steps {
            eprintln!("{} {done}/{steps}", self.bar.message());
        }
    }

    /// Hides the bar while `print` prints.
    pub fn pause(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}
