//! What can go wrong. Running out of iterations is not here: that is a [`Status`](crate::Status).

use std::borrow::Cow;
use std::fmt::Display;
use std::path::PathBuf;

pub(crate) use proxfit_table::limits::{has_address_space, has_memory};

/// The result of a fallible proxfit call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Is called between the steps of a long pass, which its error ends.
pub(crate) type CancelCheck<'a> = &'a (dyn Fn() -> Result<()> + Sync);

/// Why a call gave no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data, the penalty or a setting is invalid. The message names the value and its place.
    #[error("{0}")]
    InvalidInput(String),

    /// The objective has no minimum.
    #[error(
        "the problem is unbounded below: the threshold interval of {feature} excludes 0, which \
         rewards a coefficient that the data does not hold back; bound it, or set eta above 0"
    )]
    #[non_exhaustive]
    Unbounded {
        /// A feature whose coefficient would run off to infinity.
        feature: String,
    },

    /// The call would take more memory than the process may have.
    #[error("{0}")]
    OutOfMemory(String),

    /// The progress callback asked to stop.
    #[error("the fit was cancelled")]
    Cancelled,

    /// The GPU is missing or failed.
    #[error(transparent)]
    Gpu(#[from] GpuError),

    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// What the operating system reported.
        source: std::io::Error,
    },
}

/// A fault of the GPU or of its driver.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GpuError {
    /// No usable adapter was found.
    #[error(
        "no GPU adapter was found{0}; install a Vulkan, Metal or DX12 driver (on Debian and \
         Ubuntu, `mesa-vulkan-drivers` includes a software one), or use the CPU"
    )]
    NoAdapter(String),

    /// The library was built without its `gpu` feature.
    #[error("this build of proxfit has no GPU support; enable its `gpu` feature, or use the CPU")]
    NotBuilt,

    /// The problem does not fit on the device.
    #[error(
        "the problem is too large for the GPU ({0}); use the CPU, or a device with more memory"
    )]
    TooLarge(String),

    /// The device was reset, removed or destroyed, or stopped answering.
    #[error("the GPU was lost ({0}); open it again, or use the CPU")]
    DeviceLost(String),

    /// The driver reported work as finished that the shaders never counted.
    #[error(
        "the GPU ran {completed} of {submitted} submitted iterations, as happens when a watchdog \
         ends its work; close other programs that use it, or use the CPU"
    )]
    #[non_exhaustive]
    WorkDropped {
        /// Iterations that the host submitted.
        submitted: u32,
        /// Iterations that the shaders counted.
        completed: u32,
    },

    /// The shaders returned NaN or infinity.
    #[error("the GPU returned a coefficient that is not finite; update its driver, or use the CPU")]
    NonFinite,

    /// Any other failure that the driver or wgpu reported.
    #[error("the GPU driver failed ({0}); update it, or use the CPU")]
    Driver(String),
}

/// Returns an [`Error::InvalidInput`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::InvalidInput(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;

pub(crate) fn check_positive(name: impl Display, value: f64) -> Result<()> {
    ensure!(value > 0.0 && value.is_finite(), "{name} is {value}; it must be above 0 and finite");
    Ok(())
}

pub(crate) fn check_not_negative(name: impl Display, value: f64) -> Result<()> {
    ensure!(
        value >= 0.0 && value.is_finite(),
        "{name} is {value}; it must be at least 0 and finite"
    );
    Ok(())
}

/// How messages refer to the columns of a matrix: by name where the user gave names.
#[derive(Clone, Copy)]
pub(crate) struct Labels<'a> {
    pub noun: &'static str,
    pub names: Option<&'a [String]>,
}

impl Labels<'_> {
    pub const FEATURES: Self = Self { noun: "feature", names: None };
    pub const TARGETS: Self = Self { noun: "target", names: None };

    /// A column's name, which is `x0`, `x1` and so on unless the user gave one.
    pub fn name(&self, index: usize) -> Cow<'_, str> {
        self.names.map_or_else(|| format!("x{index}").into(), |names| names[index].as_str().into())
    }

    /// Says that `subject` names none of the `count` columns.
    pub fn unknown(&self, subject: &str, name: &str, count: usize) -> Error {
        const LISTED: usize = 12;
        let listed: Vec<_> = (0..count.min(LISTED)).map(|index| self.name(index)).collect();
        let (noun, more) = (self.noun, if count > LISTED { ", …" } else { "" });
        Error::InvalidInput(format!(
            "{subject} names {name:?}, but there is no such {noun}; the {noun}s are {}{more}",
            listed.join(", ")
        ))
    }

    pub fn of(&self, index: usize) -> String {
        match self.names.and_then(|names| names.get(index)) {
            Some(name) => format!("{} {name:?}", self.noun),
            None => format!("{} {index}", self.noun),
        }
    }
}

#[doc(hidden)]
impl From<Error> for proxfit_table::Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::InvalidInput(_) | Error::Unbounded { .. } => Self::Input(error.to_string()),
            Error::OutOfMemory(message) => Self::Memory(message),
            _ => Self::System(error.to_string()),
        }
    }
}
