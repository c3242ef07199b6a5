//! Readers for LIBSVM and CSV files (feature `io`).
//!
//! Both read files as people save them: UTF-8 or UTF-16, any line ending, blank lines and `#`
//! comments. Whatever is missing or ambiguous is a [`ReadError`] with the file, line and column.
//! A file may hold up to 4 GiB, and memory that the system refuses is a [`ReadError`] too.
//!
//! ```no_run
//! let samples = geno::io::read_libsvm("heart_scale")?;
//! println!("{} rows", samples.features.nrows());
//!
//! let table = geno::io::read_csv("houses.csv")?;
//! let x = table.columns(["area", "rooms"])?;
//! let y = table.column("price")?;
//! # Ok::<(), geno::io::ReadError>(())
//! ```

mod chunks;
mod csv;
mod error;
mod libsvm;
mod memory;
mod text;

pub use csv::{CsvFormat, Table, read_csv};
pub use error::ReadError;
pub use libsvm::{LibsvmFormat, Samples, read_libsvm};
