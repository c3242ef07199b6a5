//! Checks of values, with errors that name the parameter and the place.

use std::sync::Arc;

use faer::MatRef;
use geno_ir::{Declaration, Kind, Shape};
use geno_kernels::host::{self, Csr, Matrix};

use super::argument::Contents;
use super::held::{Entry, dense_entries};
use super::{Data, Held, Usage, Value, copies};
use crate::Error;
use crate::error::Result;
use crate::noise::noise;
use crate::options::on_idle_threads;

/// A dense matrix with at most this share of non-zeros is faster, and smaller, as a sparse one.
const SPARSE_SHARE: f64 = 0.2;
/// Below this many entries, storage makes no difference.
const SMALL: usize = 4096;
/// The entries from which a matrix's share of non-zeros is first guessed.
const SAMPLE: usize = 400;

/// Checks a parameter's values, and picks its storage. Sizes are checked elsewhere.
pub(crate) fn check_parameter<'a>(
    declaration: &Declaration,
    usage: Usage,
    value: Value<'a>,
) -> Result<Data<'a>> {
    let subject = format!("`{}`", declaration.name);
    let (mut held, original) = match value.0 {
        Contents::TooLarge(rows, cols) => return Err(too_large(&subject, rows, cols)),
        Contents::Ragged { row, len, cols } => return Err(ragged(&subject, row, len, cols)),
        Contents::Column(entries) => {
            check_entries(
                &subject,
                declaration.kind,
                usage.finite,
                column_entries(&entries),
            )?;
            return Ok(Data::Column(entries.into()));
        }
        Contents::Index(entries) => return check_index(&subject, &entries),
        Contents::Matrix(matrix) => (matrix, None),
        Contents::Widened(copy, original) => (Held::Shared(copy), Some(original)),
    };
    let (rows, cols) = held.shape();
    let entries = rows.saturating_mul(cols);
    if let Matrix::Dense(dense) = held.matrix()
        && usage.multiplied
        && !usage.entrywise
        && entries >= SMALL
        && let Some(sparse) = compress(dense, original.unwrap_or(dense.as_ptr().addr()))
    {
        held = Held::Sparse(sparse);
    }
    let matrix = held.matrix();
    let (is_finite, column_norms) = match &matrix {
        Matrix::Dense(dense) => {
            let scan = on_idle_threads(|threads| host::scan(*dense, threads));
            (scan.non_finite.is_none(), scan.column_norms.map(Arc::from))
        }
        Matrix::Sparse(sparse) => {
            let values = MatRef::from_column_major_slice(sparse.values(), sparse.values().len(), 1);
            let scan = on_idle_threads(|threads| host::scan(values, threads));
            (scan.non_finite.is_none(), None)
        }
    };
    if !is_finite {
        check_entries(&subject, Kind::Matrix, usage.finite, held.entries())?;
    }
    // Symmetry halves the work of a product, so it is worth finding when it is not declared.
    let may_be_symmetric = declaration.symmetric || (usage.multiplied && entries >= SMALL);
    let symmetric = may_be_symmetric
        && is_finite
        && rows == cols
        && match on_idle_threads(|threads| host::asymmetry(&matrix, threads)) {
            Some(place) if declaration.symmetric => {
                return Err(asymmetric(&subject, &matrix, place));
            }
            found => found.is_none(),
        };
    Ok(Data::Matrix {
        matrix: held,
        symmetric,
        column_norms,
    })
}

fn check_index(subject: &str, entries: &[i128]) -> Result<Data<'static>> {
    let narrow = |(place, &entry): (usize, &i128)| {
        let narrow = u32::try_from(entry).ok().filter(|&entry| entry < u32::MAX);
        narrow.ok_or_else(|| {
            Error::new(format!(
                "{subject} holds {entry} at entry {place}, but an index is from 0 to {}",
                u32::MAX - 1
            ))
        })
    };
    let entries: Result<Vec<u32>> = entries.iter().enumerate().map(narrow).collect();
    Ok(Data::index(entries?))
}

/// The sparse form of a matrix that is mostly zeros. A sample saves a dense one the attempt.
/// `original` is the address of what the caller has passed.
fn compress(matrix: MatRef<'_, f64>, original: usize) -> Option<Arc<Csr>> {
    let (rows, cols) = matrix.shape();
    let mut places = noise(0).map(|share| 0.5 * (share + 1.0));
    let mut below = |len: usize| {
        places
            .next()
            .map_or(0, |share| (share * len as f64) as usize)
            .min(len - 1)
    };
    let found = (0..SAMPLE)
        .filter(|_| matrix[(below(rows), below(cols))] != 0.0)
        .count();
    let most = SPARSE_SHARE * rows as f64 * cols as f64;
    if found as f64 > 1.5 * SPARSE_SHARE * SAMPLE as f64 {
        return None;
    }
    let is_same = |copy: &Csr| {
        copy.holds(
            (rows, cols),
            dense_entries(matrix).filter(|entry| entry.2 != 0.0),
        )
    };
    let convert = || on_idle_threads(|threads| Csr::from_dense(matrix, most as usize, threads));
    copies::shared(original, rows.saturating_mul(cols), is_same, convert)
}

/// Checks a value for a variable. Returns its shape, and its entries column by column.
pub(crate) fn check_point(
    subject: &str,
    declaration: &Declaration,
    value: Value<'_>,
) -> Result<(Shape, Vec<f64>)> {
    let matrix = match value.0 {
        Contents::TooLarge(rows, cols) => return Err(too_large(subject, rows, cols)),
        Contents::Ragged { row, len, cols } => return Err(ragged(subject, row, len, cols)),
        Contents::Column(entries) => {
            check_entries(subject, declaration.kind, true, column_entries(&entries))?;
            return Ok((Shape::new(entries.len(), 1), entries));
        }
        Contents::Index(_) => unreachable!("no variable is an index"),
        Contents::Matrix(matrix) => matrix,
        Contents::Widened(copy, _) => Held::Shared(copy),
    };
    let (rows, cols) = matrix.shape();
    let mut entries = Vec::new();
    let len = rows
        .checked_mul(cols)
        .filter(|&len| entries.try_reserve_exact(len).is_ok());
    entries.resize(len.ok_or_else(|| too_large(subject, rows, cols))?, 0.0);
    check_entries(subject, Kind::Matrix, true, matrix.entries())?;
    matrix
        .entries()
        .for_each(|(i, j, value)| entries[i + j * rows] = value);
    Ok((Shape::new(rows, cols), entries))
}

/// Checks that a matrix, given column by column, is symmetric if it is square.
pub(crate) fn check_symmetry(subject: &str, shape: Shape, entries: &[f64]) -> Result<()> {
    let matrix = Matrix::Dense(MatRef::from_column_major_slice(
        entries, shape.rows, shape.cols,
    ));
    let place = (shape.rows == shape.cols)
        .then(|| host::asymmetry(&matrix, 1))
        .flatten();
    place.map_or(Ok(()), |place| Err(asymmetric(subject, &matrix, place)))
}

fn column_entries(entries: &[f64]) -> impl Iterator<Item = Entry> {
    entries.iter().enumerate().map(|(i, &value)| (i, 0, value))
}

pub(super) fn entry(matrix: &Matrix<'_>, row: usize, col: usize) -> f64 {
    match matrix {
        Matrix::Dense(dense) => dense[(row, col)],
        Matrix::Sparse(sparse) => {
            let stored = sparse.starts()[row]..sparse.starts()[row + 1];
            let place = sparse.indices()[stored.clone()].binary_search(&(col as u32));
            place.map_or(0.0, |place| sparse.values()[stored.start + place])
        }
    }
}

fn check_entries(
    subject: &str,
    kind: Kind,
    finite: bool,
    mut entries: impl Iterator<Item = Entry>,
) -> Result<()> {
    let Some((row, col, value)) =
        entries.find(|entry| entry.2.is_nan() || (finite && entry.2.is_infinite()))
    else {
        return Ok(());
    };
    let fault = match kind {
        Kind::Scalar => format!("{subject} is {value}"),
        Kind::Vector | Kind::Index => format!("{subject} holds {value} at entry {row}"),
        Kind::Matrix => format!("{subject} holds {value} at row {row}, column {col}"),
    };
    let hint = if value.is_nan() {
        ""
    } else {
        "; only a bound or a constraint's limit may be infinite"
    };
    Err(Error::new(fault + hint))
}

fn asymmetric(subject: &str, matrix: &Matrix<'_>, (row, col): (usize, usize)) -> Error {
    Error::new(format!(
        "{subject} is declared symmetric, but holds {} at row {row}, column {col} and {} at row {col}, column {row}",
        entry(matrix, row, col),
        entry(matrix, col, row),
    ))
}

fn ragged(subject: &str, row: usize, len: usize, cols: usize) -> Error {
    Error::new(format!(
        "the rows of {subject} differ in length: row 0 has {cols} entries, and row {row} has {len}"
    ))
}

pub(crate) fn too_large(subject: &str, rows: usize, cols: usize) -> Error {
    Error::new(format!("{subject} is too large to store: {rows} × {cols}"))
}
