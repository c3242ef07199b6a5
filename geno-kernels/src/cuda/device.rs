//! One solver's share of a GPU: its stream and its matrices.

use std::sync::Arc;

use faer::MatRef;

use super::context::Context;
use super::stream::{Address, Memory, Stream};
use super::transfer::Transfer;
use crate::slots::Slots;
use crate::{Buffer, Error, View};

/// The memory and the stream that kernels and products work with.
#[derive(Debug)]
pub(super) struct Device {
    pub(super) stream: Arc<Stream>,
    pub(super) transfer: Transfer,
    /// What the first stage of a sum hands to the second.
    pub(super) partials: Memory,
    buffers: Slots<Memory>,
}

impl Device {
    pub(super) fn new(ordinal: usize) -> Result<Self, Error> {
        let context = Context::get(ordinal)?;
        context.bind()?;
        let stream = Stream::new(context)?;
        Ok(Self {
            transfer: Transfer::new(&stream)?,
            // Enough for the usual kernels and Gram matrices, so that it seldom grows in a solve.
            partials: Memory::new(&stream, context.blocks(), 1024)?,
            buffers: Slots::new(),
            stream,
        })
    }

    pub(super) fn allocate(&mut self, rows: usize, cols: usize) -> Result<View, Error> {
        let memory = Memory::new(&self.stream, rows, cols)?;
        memory.clear()?;
        Ok(self.keep(memory, rows, cols))
    }

    /// Uploads a matrix in the order in which it lies on the host.
    pub(super) fn load(&mut self, matrix: MatRef<'_, f64>) -> Result<View, Error> {
        let (rows, cols) = matrix.shape();
        let memory = Memory::new(&self.stream, rows, cols)?;
        let by_rows = matrix.col_stride().unsigned_abs() < matrix.row_stride().unsigned_abs();
        let source = if by_rows { matrix.transpose() } else { matrix };
        let entries = source.col_iter().flat_map(|column| column.iter().copied());
        // SAFETY: the memory has a word for each entry.
        unsafe { self.transfer.upload(memory.address(), entries) }?;
        let view = self.keep(memory, source.nrows(), source.ncols());
        Ok(if by_rows { view.transpose() } else { view })
    }

    fn keep(&mut self, memory: Memory, rows: usize, cols: usize) -> View {
        View::packed(Buffer(self.buffers.insert(memory)), rows, cols)
    }

    pub(super) fn release(&mut self, view: View) {
        self.buffers.remove(view.buffer.0);
    }

    /// Where a view's first entry lies. Panics unless all its entries are in this device's
    /// memory, which is what makes launches sound.
    pub(super) fn address(&self, view: View) -> Address {
        let memory = self.buffers.get(view.buffer.0);
        if view.is_empty() {
            return memory.address();
        }
        let down = (view.rows - 1) as i128 * view.row_stride as i128;
        let across = (view.cols - 1) as i128 * view.col_stride as i128;
        let first = view.offset as i128 + down.min(0) + across.min(0);
        let last = view.offset as i128 + down.max(0) + across.max(0);
        assert!(
            0 <= first && last < memory.len() as i128,
            "view outside its buffer"
        );
        memory.address() + 8 * view.offset as Address
    }

    /// A view's address and strides, as a kernel takes them.
    pub(super) fn strided(&self, view: View) -> [u64; 3] {
        let (down, across) = (view.row_stride as i64, view.col_stride as i64);
        [self.address(view), down as u64, across as u64]
    }

    pub(super) fn write(&mut self, to: View, from: &[f64]) -> Result<(), Error> {
        let address = self.packed(to, from.len());
        // SAFETY: the view has a place for each number.
        unsafe { self.transfer.upload(address, from.iter().copied()) }
    }

    pub(super) fn read(&mut self, from: View, to: &mut [f64]) -> Result<(), Error> {
        let address = self.packed(from, to.len());
        // SAFETY: the view holds as many numbers.
        unsafe { self.transfer.download(address, to) }
    }

    fn packed(&self, view: View, len: usize) -> Address {
        assert!(
            view.is_packed() && view.len() == len,
            "a copy needs a packed view of the slice's length"
        );
        self.address(view)
    }
}
