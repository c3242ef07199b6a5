//! The factors of a dense matrix in a GPU's memory, and when they are better made there than on the host.

use geno_kernels::{Factorizer, Triangles, Unary, View};

use crate::cost;
use crate::device::{Device, operands};
use crate::error::Result;

pub(crate) struct DeviceFactors {
    /// The matrix, which its factors replace.
    pub matrix: View,
    /// A column for results. The device's slots may be in use by whoever runs a plan.
    pub spare: View,
    /// As in [`Lu::log_det`](geno_kernels::host::Lu::log_det).
    log_det: (f64, f64),
}

impl DeviceFactors {
    /// The entries of the memory for a matrix of this order, if the device is to factor it.
    pub fn room(device: &mut Device<'_>, order: usize) -> Result<Option<usize>> {
        let is_cheaper = cost::device_cholesky(order) < cost::cholesky(order);
        Ok((is_cheaper && device.backend.factorizer()?.is_some()).then(|| order * (order + 1)))
    }

    /// `room` is a column that is at least as long as [`room`](Self::room) says.
    pub fn new(room: View, order: usize) -> Self {
        let whole = room.segment(0, order * (order + 1));
        let whole = whole.reshape(order, order + 1);
        Self {
            matrix: whole.columns(0, order),
            spare: whole.column(order),
            log_det: (f64::NAN, f64::NAN),
        }
    }

    /// Factors the matrix, and says whether it is positive definite, or for LU regular. If not,
    /// solutions are NaN.
    pub fn factor(&mut self, device: &mut Device<'_>, triangles: Triangles) -> Result<bool> {
        self.log_det = (f64::NAN, f64::NAN);
        // cuSOLVER does not report entries that are not finite.
        let outputs = [0, 1].map(|k| self.spare.segment(k, 1));
        device.map(operands![self.matrix], [outputs[0]], |k, [a]| {
            k.sum(0.0 * a)
        });
        if self.results::<1>(device)? != [0.0] {
            return Ok(false);
        }
        let sign = factorizer(device)?.factor(self.matrix, triangles)?;
        if sign == 0.0 {
            self.log_det = (0.0, f64::NEG_INFINITY);
            return Ok(false);
        }
        let pivots = operands![self.matrix.diagonal()];
        device.map(pivots, outputs, |k, [pivot]| {
            k.sum(pivot.abs().unary(Unary::Log));
            k.sum(pivot.lt(0.0));
        });
        let [size, negative] = self.results(device)?;
        if size.is_finite() {
            self.log_det = match triangles {
                Triangles::Cholesky => (1.0, 2.0 * size),
                Triangles::Lu => (sign * (1.0 - 2.0 * (negative % 2.0)), size),
            };
        }
        Ok(size.is_finite())
    }

    /// Reads the first entries of the spare column.
    pub fn results<const N: usize>(&self, device: &mut Device<'_>) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        device.read(self.spare.segment(0, N), &mut values)?;
        Ok(values)
    }

    /// Replaces each column `b` by the solution of `A * x = b`, or of `A' * x = b` if `transposed`.
    pub fn solve(&self, device: &mut Device<'_>, columns: View, transposed: bool) -> Result<()> {
        if self.log_det.1.is_finite() {
            factorizer(device)?.solve(self.matrix, transposed, columns);
        } else {
            device.copy(f64::NAN, columns);
        }
        Ok(())
    }

    pub fn log_det(&self) -> (f64, f64) {
        self.log_det
    }
}

fn factorizer<'f>(device: &'f mut Device<'_>) -> Result<&'f mut dyn Factorizer> {
    let found = device.backend.factorizer()?;
    Ok(found.expect("there is room only on a device that factors"))
}
