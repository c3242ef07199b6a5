//! Allocations whose size a file decides. They fail with an error, where Rust's own would abort.

use std::collections::TryReserveError;

use faer::{Col, Mat};

use super::chunks::{self, CHUNK_BYTES, LARGE_BYTES};

#[derive(Clone, Copy)]
pub(super) struct OutOfMemory;

impl From<TryReserveError> for OutOfMemory {
    fn from(_: TryReserveError) -> Self {
        Self
    }
}

/// Linux grants more than a machine or a container has, and kills the process that uses it.
pub(super) fn check_room<T>(count: usize) -> Result<(), OutOfMemory> {
    let bytes = count.saturating_mul(size_of::<T>());
    geno_runtime::fits(bytes, 0)
        .then_some(())
        .ok_or(OutOfMemory)
}

pub(super) fn with_capacity<T>(capacity: usize) -> Result<Vec<T>, OutOfMemory> {
    check_room::<T>(capacity)?;
    let mut items = Vec::new();
    items.try_reserve_exact(capacity)?;
    Ok(items)
}

/// Room that is about to be filled. Its page faults cost more than filling it, so the threads
/// share them.
pub(super) fn resident<T: Default + Send>(capacity: usize) -> Result<Vec<T>, OutOfMemory> {
    const PAGE_BYTES: usize = 4096;
    let items_in = |bytes: usize| bytes.div_ceil(size_of::<T>());
    let mut items = with_capacity(capacity)?;
    let room = items.spare_capacity_mut().chunks_mut(items_in(CHUNK_BYTES));
    chunks::map(room, |chunk| {
        for item in chunk.iter_mut().step_by(items_in(PAGE_BYTES)) {
            item.write(T::default());
        }
    });
    Ok(items)
}

pub(super) fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>, OutOfMemory> {
    let mut items = with_capacity(len)?;
    items.resize(len, value);
    Ok(items)
}

pub(super) fn empty_string(capacity: usize) -> Result<String, OutOfMemory> {
    check_room::<u8>(capacity)?;
    let mut text = String::new();
    text.try_reserve_exact(capacity)?;
    Ok(text)
}

pub(super) fn zero_matrix(rows: usize, columns: usize) -> Result<Mat<f64>, OutOfMemory> {
    check_room::<f64>(rows.saturating_mul(columns))?;
    let is_large = rows.saturating_mul(columns) > LARGE_BYTES / size_of::<f64>();
    geno_runtime::zeros(rows, columns, if is_large { usize::MAX } else { 1 }).ok_or(OutOfMemory)
}

pub(super) fn zero_column(rows: usize) -> Result<Col<f64>, OutOfMemory> {
    check_room::<f64>(rows)?;
    let mut column = Col::zeros(0);
    column.try_reserve(rows).or(Err(OutOfMemory))?;
    column.resize_with(rows, |_| 0.0);
    Ok(column)
}
