//! Test data in every layout, and the way back from a device.

use std::sync::Arc;

use faer::{Mat, MatRef};
use fastrand::Rng;
use geno_kernels::host::{Csr, Matrix};
use geno_kernels::{Backend, Call, Entries, Factor, Kernel, Load, Operand, View};

/// Around the edges of SIMD vectors, warps and blocks.
pub const LENGTHS: [usize; 23] = [
    0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 65, 255, 256, 257, 512, 1023, 1025,
];

/// How a borrowed matrix lies in memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Columns,
    Rows,
    PaddedColumns,
    PaddedRows,
    Reversed,
    BackwardColumns,
    Strided,
}

pub const LAYOUTS: [Layout; 7] = [
    Layout::Columns,
    Layout::Rows,
    Layout::PaddedColumns,
    Layout::PaddedRows,
    Layout::Reversed,
    Layout::BackwardColumns,
    Layout::Strided,
];

/// Entries between -1 and 1.
pub fn random(rng: &mut Rng, rows: usize, cols: usize) -> Mat<f64> {
    Mat::from_fn(rows, cols, |_, _| 2.0 * rng.f64() - 1.0)
}

/// Entries between -1 and 1, of which only the given share is not zero.
pub fn thinned(rng: &mut Rng, rows: usize, cols: usize, density: f64) -> Mat<f64> {
    Mat::from_fn(rows, cols, |_, _| {
        if rng.f64() < density {
            2.0 * rng.f64() - 1.0
        } else {
            0.0
        }
    })
}

/// A symmetric matrix with entries between -1 and 1.
pub fn symmetric(rng: &mut Rng, n: usize) -> Mat<f64> {
    let half = random(rng, n, n);
    Mat::from_fn(n, n, |i, j| half[(i.max(j), i.min(j))])
}

/// A copy that lives for ever, with NaN in its gaps.
pub fn lay_out(matrix: &Mat<f64>, layout: Layout) -> MatRef<'static, f64> {
    let padded = |matrix: MatRef<'_, f64>, padding: usize| {
        let ((rows, cols), pitch) = (matrix.shape(), matrix.nrows() + padding);
        let mut data = vec![f64::NAN; pitch * cols];
        for (i, j) in places(rows, cols) {
            data[j * pitch + i] = matrix[(i, j)];
        }
        MatRef::from_column_major_slice_with_stride(data.leak(), rows, cols, pitch)
    };
    match layout {
        Layout::Columns => padded(matrix.as_ref(), 0),
        Layout::Rows => padded(matrix.transpose(), 0).transpose(),
        Layout::PaddedColumns => padded(matrix.as_ref(), 3),
        Layout::PaddedRows => padded(matrix.transpose(), 5).transpose(),
        Layout::Reversed => {
            padded(matrix.as_ref().reverse_rows_and_cols(), 1).reverse_rows_and_cols()
        }
        Layout::BackwardColumns => padded(matrix.as_ref().reverse_cols(), 0).reverse_cols(),
        Layout::Strided => {
            let (rows, cols) = matrix.shape();
            let spread = Mat::from_fn(2 * rows, cols, |i, j| {
                if i % 2 == 0 {
                    matrix[(i / 2, j)]
                } else {
                    f64::NAN
                }
            });
            let spread = padded(spread.as_ref(), 1);
            #[allow(unsafe_code, reason = "faer has no safe way to skip rows")]
            // SAFETY: these are the even rows of a matrix that is never freed.
            unsafe {
                MatRef::from_raw_parts(spread.as_ptr(), rows, cols, 2, spread.col_stride())
            }
        }
    }
}

/// Every row and column, column by column.
pub fn places(rows: usize, cols: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..cols).flat_map(move |j| (0..rows).map(move |i| (i, j)))
}

pub fn borrow<B: Load<'static>>(backend: &mut B, matrix: &Mat<f64>, layout: Layout) -> View {
    match backend.load(&Matrix::Dense(lay_out(matrix, layout))) {
        Ok(Factor::Dense(view)) => view,
        other => panic!("a dense matrix was loaded as {other:?}"),
    }
}

pub fn compress(matrix: &Mat<f64>) -> Csr {
    let mut csr = Csr::with_cols(matrix.ncols());
    for row in matrix.row_iter() {
        csr.push_row(
            row.iter()
                .copied()
                .enumerate()
                .filter(|entry| entry.1 != 0.0),
        );
    }
    csr
}

pub fn sparse<B: Load<'static>>(backend: &mut B, matrix: &Mat<f64>) -> Factor {
    backend
        .load(&Matrix::Sparse(Arc::new(compress(matrix))))
        .unwrap()
}

pub fn upload(backend: &mut impl Backend, matrix: &Mat<f64>) -> View {
    let (rows, cols) = matrix.shape();
    let view = backend.allocate(rows, cols).unwrap();
    backend.write(
        view,
        &places(rows, cols)
            .map(|place| matrix[place])
            .collect::<Vec<_>>(),
    );
    view
}

/// A buffer of NaN, which shows any entry that a call fails to overwrite.
pub fn poisoned(backend: &mut impl Backend, rows: usize, cols: usize) -> View {
    upload(backend, &Mat::full(rows, cols, f64::NAN))
}

/// The entries of a view that is packed, or whose transpose is.
pub fn download(backend: &mut impl Backend, view: View) -> Mat<f64> {
    if !view.is_packed() {
        return download(backend, view.transpose()).transpose().to_owned();
    }
    let mut data = vec![0.0; view.len()];
    backend.read(view, &mut data).unwrap();
    Mat::from_fn(view.rows(), view.cols(), |i, j| data[j * view.rows() + i])
}

pub fn release(backend: &mut impl Backend, views: &[View]) {
    views
        .iter()
        .for_each(|&view| backend.release(Factor::Dense(view)));
}

pub fn run(
    backend: &mut impl Backend,
    kernel: &Kernel,
    (rows, cols): (usize, usize),
    inputs: &[Operand],
    outputs: &[View],
) {
    let kernel = backend.compile(kernel).unwrap();
    backend.map(Call {
        kernel,
        rows,
        cols,
        inputs,
        outputs,
    });
}

pub fn naive_product(left: MatRef<'_, f64>, entries: Entries, right: MatRef<'_, f64>) -> Mat<f64> {
    let entry = |a: f64| {
        if entries == Entries::Squared {
            a * a
        } else {
            a
        }
    };
    Mat::from_fn(left.nrows(), right.ncols(), |i, j| {
        (0..left.ncols())
            .map(|k| entry(left[(i, k)]) * right[(k, j)])
            .sum()
    })
}

/// Compares results that are sums of about `terms` numbers of size 1.
#[track_caller]
pub fn assert_close(
    found: &Mat<f64>,
    expected: &Mat<f64>,
    terms: usize,
    case: impl std::fmt::Debug,
) {
    assert_eq!(found.shape(), expected.shape(), "{case:?}");
    for place in places(found.nrows(), found.ncols()) {
        let (found, expected) = (found[place], expected[place]);
        let close = (found - expected).abs() <= 1e-14 * (terms as f64 + 1.0 + expected.abs());
        let same = found == expected || (found.is_nan() && expected.is_nan());
        assert!(
            same || (close && expected.is_finite()),
            "{found}, not {expected}, at {place:?} of {case:?}"
        );
    }
}

#[track_caller]
pub fn assert_holds(
    backend: &mut impl Backend,
    view: View,
    expected: &Mat<f64>,
    terms: usize,
    case: impl std::fmt::Debug,
) {
    assert_close(&download(backend, view), expected, terms, case);
}

pub fn scalar(value: f64) -> Mat<f64> {
    Mat::full(1, 1, value)
}
