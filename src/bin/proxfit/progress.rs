//! The progress bar. It is drawn on a terminal only, and only once the work has taken a while.

use std::io::IsTerminal;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

/// Quicker work would only make the bar flash.
const DELAY: Duration = Duration::from_millis(300);

static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn bar() -> MutexGuard<'static, Option<ProgressBar>> {
    BAR.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A part of the work. Its bar is wiped when it is dropped.
pub struct Stage;

impl Stage {
    pub fn begin(label: &'static str) -> Self {
        *bar() = std::io::stderr().is_terminal().then(|| ProgressBar::hidden().with_prefix(label));
        Self
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        bar().take().iter().for_each(ProgressBar::finish_and_clear);
    }
}

/// Without a `total`, `done` is in bytes.
pub fn show(done: u64, total: Option<u64>) {
    let Some(bar) = bar().clone().filter(|bar| bar.elapsed() >= DELAY) else { return };
    if bar.is_hidden() || bar.length() != total {
        let template = match total {
            Some(_) => "{prefix} [{bar:30}] {percent:>3}%  {elapsed}  {wide_msg}",
            None => "{prefix} {spinner} {decimal_bytes}  {elapsed}",
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        bar.set_style(style.progress_chars("=> "));
        total.map_or_else(|| bar.unset_length(), |total| bar.set_length(total));
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.set_position(done);
}

pub fn show_fits(progress: &proxfit::Progress) {
    if let Some(bar) = &*bar() {
        // Later folds may be prepared after some fits have ended. The bar stays where it is.
        if progress.total == 0 && bar.position() > 0 {
            return bar.tick();
        }
        bar.set_message(match progress.total {
            0 => "preparing".into(),
            1 => format!("iteration {}, error {:.0e}", progress.iterations, progress.error),
            total => format!("{} of {total} fits", progress.finished),
        });
    }
    show(progress.finished as u64, Some(progress.total.max(1) as u64));
}

/// Writes a line to standard error, above any bar.
pub fn say(line: &str) {
    use std::io::Write;
    // There is nowhere left to report a closed standard error.
    let write = || _ = writeln!(std::io::stderr(), "{line}");
    bar().clone().map_or_else(write, |bar| bar.suspend(write));
}
