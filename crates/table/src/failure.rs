//! Why a file could not be read.

use std::path::Path;

use crate::problem::FileProblem;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The system failed.
    #[error("{0}")]
    System(String),
    /// The usage or the input is wrong.
    #[error("{0}")]
    Input(String),
    /// The input needs more memory than the process may have.
    #[error("{0}")]
    Memory(String),
    /// A file, by its name, and all that the user has to choose about it.
    #[error("{}: {}", .0, .1[0].text)]
    Problems(String, Vec<FileProblem>),
}

impl Failure {
    /// Fails unless there are none.
    pub fn unless_empty(problems: Vec<FileProblem>) -> Result<()> {
        if problems.is_empty() { Ok(()) } else { Err(Self::Problems(String::new(), problems)) }
    }

    /// Says which file the failure is about.
    pub fn in_file(self, path: &Path) -> Self {
        let name =
            if path == Path::new("-") { "standard input".into() } else { path.to_string_lossy() };
        match self {
            Self::System(message) => Self::System(format!("{name}: {message}")),
            Self::Input(message) => Self::Input(format!("{name}: {message}")),
            Self::Memory(message) => Self::Memory(format!("{name}: {message}")),
            Self::Problems(_, problems) => Self::Problems(name.into(), problems),
        }
    }
}

impl From<std::io::Error> for Failure {
    /// Damaged contents are bad input. Anything else is the system's fault.
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        let error = match error.downcast::<Self>() {
            Ok(failure) => return failure,
            Err(error) => error,
        };
        match error.kind() {
            UnexpectedEof => Self::Input("the file is cut short".into()),
            InvalidData | InvalidInput => Self::Input(format!("the file is damaged: {error}")),
            _ => Self::System(error.to_string()),
        }
    }
}

#[cfg(feature = "files")]
impl From<zip::result::ZipError> for Failure {
    fn from(error: zip::result::ZipError) -> Self {
        match error {
            zip::result::ZipError::Io(error) if error.raw_os_error().is_some() => error.into(),
            other => Self::Input(format!("the file is damaged: {other}")),
        }
    }
}

/// Runs another crate's parser, which may panic on a damaged file.
pub fn contain<T>(parse: impl FnOnce() -> Result<T>) -> Result<T> {
    let damaged = |_| Err(Failure::Input("the file is damaged".into()));
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse)).unwrap_or_else(damaged)
}

/// A [`Failure::Input`] with a formatted message.
#[macro_export]
macro_rules! bad_input {
    ($($message:tt)+) => { $crate::Failure::Input(format!($($message)+)) };
}

/// Returns a [`Failure::Input`] unless the condition holds.
#[macro_export]
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::bad_input!($($message)+));
        }
    };
}
