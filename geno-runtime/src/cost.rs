//! Rough costs in nanoseconds, for choosing between methods.
//!
//! They are formulas and not clock readings, so that the same input always takes the same path.

/// The cost of a stored entry of a sparse matrix, in entries of a dense one.
pub(crate) const SPARSE: f64 = 3.0;
/// Work this small is not worth saving.
pub(crate) const NEGLIGIBLE: f64 = 2e6;
const CALL: f64 = 100.0;
const MULTIPLY_ADD: f64 = 0.04;
const READ: f64 = 0.2;

/// A kernel of some instructions over some entries.
pub(crate) fn map(entries: usize, instructions: usize) -> f64 {
    CALL + 0.15 * (entries as f64 + 20.0) * instructions as f64
}

/// A matrix of `stored` entries times some columns.
pub(crate) fn product(stored: f64, cols: usize) -> f64 {
    CALL + stored * (READ + MULTIPLY_ADD * cols as f64)
}

/// The weighted Gram matrix of some columns of a dense matrix.
pub(crate) fn gram(rows: f64, cols: usize) -> f64 {
    product(rows * cols as f64, cols / 2 + 8)
}

/// A dense Cholesky factorization.
pub(crate) fn cholesky(size: usize) -> f64 {
    let size = size as f64;
    CALL + size * size * (2.0 + MULTIPLY_ADD * size / 4.0)
}

/// The same on a GPU, with its launches and waits and the matrix's way there. It supposes 200 GFLOP/s, as
/// on a consumer GPU, and wins from an order of 393. None of this has been measured.
pub(crate) fn device_cholesky(size: usize) -> f64 {
    let size = size as f64;
    3000.0 * CALL + size * size * (3.0 + MULTIPLY_ADD * size / 16.0)
}

/// A decomposition by eigenvalues, or by singular values.
pub(crate) fn decomposition(rows: usize, cols: usize, is_symmetric: bool) -> f64 {
    let (short, long) = (rows.min(cols) as f64, rows.max(cols) as f64);
    20.0 * CALL + if is_symmetric { 1.0 } else { 2.0 } * short * long * (60.0 + 0.2 * short)
}

/// A sparse factorization with this many operations and entries.
pub(crate) fn sparse_factorization(flops: f64, entries: usize) -> f64 {
    CALL + MULTIPLY_ADD * flops + 15.0 * entries as f64
}

/// A step of the interior method, whose system has so many nodes and whose factors take so many
/// operations and entries.
pub(crate) fn interior_step(flops: f64, entries: usize, nodes: usize) -> f64 {
    30.0 * CALL + MULTIPLY_ADD * flops + 6.0 * entries as f64 + 80.0 * nodes as f64
}

/// Building and copying sparse matrices of this many entries for one factorization.
pub(crate) fn sparse_assembly(entries: usize) -> f64 {
    20_000.0 + 60.0 * entries as f64
}
