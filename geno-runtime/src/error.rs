//! The one error type.

use std::fmt;

use crate::{Method, Report};

/// Why a solver could not be made, or a solve gave no optimum.
///
/// Its text names the parameter, constraint or option at fault. `Debug` prints the same text, so
/// that `?` in `main` and `unwrap` are readable too.
#[derive(Clone)]
pub struct Error(Box<Cause>);

#[derive(Clone)]
enum Cause {
    Message(String),
    /// The model is not finite at any start that was guessed.
    NoStart(String),
    NotOptimal(Report),
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Cause::Message(message.into())))
    }

    pub(crate) fn no_start(message: String) -> Self {
        Self(Box::new(Cause::NoStart(message)))
    }

    /// Whether a method that finds its own way into the domain could still solve the model.
    pub(crate) fn is_for_want_of_start(&self) -> bool {
        matches!(*self.0, Cause::NoStart(_))
    }

    /// A method that the caller has asked for cannot solve the model.
    pub(crate) fn misfit(method: Method, reason: &str) -> Self {
        Self::new(format!(
            "`Method::{method:?}` does not fit this model: {reason}"
        ))
    }

    pub(crate) fn not_optimal(report: Report) -> Self {
        Self(Box::new(Cause::NotOptimal(report)))
    }

    /// The report of a solve that ran, but ended in a status other than
    /// [`Optimal`](crate::Status::Optimal). `None` for bad input and for a failed device.
    pub fn report(&self) -> Option<&Report> {
        match &*self.0 {
            Cause::Message(_) | Cause::NoStart(_) => None,
            Cause::NotOptimal(report) => Some(report),
        }
    }
}

impl From<geno_kernels::Error> for Error {
    fn from(error: geno_kernels::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match &*self.0 {
            Cause::Message(message) | Cause::NoStart(message) => message,
            Cause::NotOptimal(report) => &report.verdict,
        })
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

pub(crate) type Result<T> = std::result::Result<T, Error>;
