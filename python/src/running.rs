//! Runs the library without the GIL, and brings its errors and warnings to Python.
//!
//! Each call has a pool of threads to itself while it lasts. Rayon's global pool would hang in a
//! forked process, and could not tell whose warning is whose.

use std::cell::OnceCell;
use std::ffi::CString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use proxfit::Error;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyUserWarning, PyValueError};
use pyo3::prelude::*;

/// How often the waiting thread lets Python handle signals.
const PATIENCE: Duration = Duration::from_millis(50);

/// The pools that are kept between calls.
const MOST_IDLE: usize = 8;

type Warnings = Arc<Mutex<Vec<String>>>;

struct Pool {
    threads: rayon::ThreadPool,
    /// The threads that were asked for, and the process that has them.
    key: (usize, u32),
    warnings: Warnings,
}

/// It is locked only under the GIL, so never during a fork.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

thread_local! {
    static WARNINGS: OnceCell<Warnings> = const { OnceCell::new() };
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    fn take(threads: usize) -> PyResult<Self> {
        let key = (threads, std::process::id());
        let mut idle = lock(&IDLE);
        // The threads of a parent's pool do not exist here, so they cannot be ended.
        idle.extract_if(.., |pool| pool.key.1 != key.1).for_each(std::mem::forget);
        if let Some(place) = idle.iter().rposition(|pool| pool.key == key) {
            return Ok(idle.remove(place));
        }
        let warnings = Warnings::default();
        let shared = warnings.clone();
        let builder = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(move |_| WARNINGS.with(|own| _ = own.set(shared.clone())));
        let threads = builder
            .build()
            .map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
        Ok(Self { threads, key, warnings })
    }

    fn give_back(self) {
        let mut idle = lock(&IDLE);
        if idle.len() == MOST_IDLE {
            idle.remove(0);
        }
        idle.push(self);
    }
}

/// Runs `work` on a number of `threads`, or on all for 0. Its flag is set once a signal handler raises.
pub fn run<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(Arc<AtomicBool>) -> proxfit::Result<T> + Send,
) -> PyResult<T> {
    let pool = Pool::take(threads)?;
    let (is_cancelled, mut raised) = (Arc::new(AtomicBool::new(false)), None);
    let outcome = py.detach(|| {
        pool.threads.in_place_scope(|scope| {
            let ((sender, receiver), flag) = (channel(), is_cancelled.clone());
            scope.spawn(move |_| _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(flag)))));
            loop {
                match receiver.recv_timeout(PATIENCE) {
                    Err(RecvTimeoutError::Timeout) if raised.is_some() => {}
                    Err(RecvTimeoutError::Timeout) => {
                        raised = Python::try_attach(|py| py.check_signals().err()).flatten();
                        is_cancelled.store(raised.is_some(), Relaxed);
                    }
                    received => break received.ok().and_then(Result::ok),
                }
            }
        })
    });
    let warnings = std::mem::take(&mut *lock(&pool.warnings));
    pool.give_back();
    raised.map_or(Ok(()), Err)?;
    let result = outcome
        .ok_or_else(|| PyRuntimeError::new_err("proxfit failed inside; please report this"))?
        .map_err(exception)?;
    for message in warnings {
        PyErr::warn(py, &py.get_type::<PyUserWarning>(), &CString::new(message)?, 1)?;
    }
    Ok(result)
}

pub fn invalid(failure: proxfit_table::Failure) -> Error {
    match failure {
        proxfit_table::Failure::Memory(message) => Error::OutOfMemory(message),
        failure => Error::InvalidInput(failure.to_string()),
    }
}

pub fn exception(error: Error) -> PyErr {
    match &error {
        Error::InvalidInput(_) | Error::Unbounded { .. } => {
            PyValueError::new_err(error.to_string())
        }
        Error::OutOfMemory(_) => PyMemoryError::new_err(error.to_string()),
        Error::Io { path, source, .. } => match source.raw_os_error() {
            Some(code) if cfg!(unix) => {
                PyOSError::new_err((code, source.to_string(), path.clone().into_os_string()))
            }
            _ => std::io::Error::new(source.kind(), error.to_string()).into(),
        },
        _ => PyRuntimeError::new_err(error.to_string()),
    }
}

struct Collector;

impl log::Log for Collector {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("proxfit")
    }

    fn log(&self, record: &log::Record) {
        WARNINGS.with(|own| {
            let Some(own) = own.get().filter(|_| self.enabled(record.metadata())) else { return };
            let (mut warnings, message) = (lock(own), record.args().to_string());
            if !warnings.contains(&message) {
                warnings.push(message);
            }
        });
    }

    fn flush(&self) {}
}

pub fn collect_warnings() {
    if log::set_logger(&Collector).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}
