//! The `L * D * L'` factorization of a sparse symmetric matrix: left-looking, by supernodes (Ng and
//! Peyton, 1993), in faer's minimum degree order.
//!
//! Newton systems have a great many tiny supernodes, from slacks and epigraphs, and often one for
//! each row of a dense matrix. Here the former take plain loops, and the latter are collected into
//! matrix products. On six applied quadratic programs, that made a whole solve 1.2 to 2 times as fast
//! as with faer's factorization.

mod dense;
mod numeric;
mod ordering;
mod solve;
mod symbolic;

use std::sync::Mutex;

use super::Csr;
use crate::Error;
use crate::cpu::capacity;
use crate::cpu::team::Split;
use numeric::{Input, Worker};
use symbolic::Symbolic;

/// The factorization of matrices of one pattern. There is no pivoting, so the matrices should be
/// definite or quasi-definite.
#[derive(Debug)]
pub struct SparseLdlt {
    symbolic: Symbolic,
    values: Vec<f64>,
    /// By position.
    signs: Vec<i8>,
    workers: Vec<Mutex<Worker>>,
    scratch: [Vec<f64>; 2],
    factored: bool,
}

impl SparseLdlt {
    /// Orders a lower triangle, whose diagonal must be stored. No factor is allocated yet.
    pub fn analyze(lower: &Csr) -> Result<Self, Error> {
        let n = lower.rows();
        let ends_on_diagonal = |row| lower.row(row).last().is_some_and(|(col, _)| col == row);
        assert!(
            n == lower.cols() && (0..n).all(ends_on_diagonal),
            "not a lower triangle with its diagonal"
        );
        Ok(Self {
            symbolic: Symbolic::new(lower).ok_or(Error::OutOfMemory { rows: n, cols: n })?,
            values: Vec::new(),
            signs: vec![0; n],
            workers: Vec::new(),
            scratch: Default::default(),
            factored: false,
        })
    }

    /// How many numbers the factor takes.
    pub fn entries(&self) -> usize {
        self.symbolic.len()
    }

    /// About how many operations a factorization takes.
    pub fn flops(&self) -> f64 {
        self.symbolic.flops
    }

    /// Factors a matrix of the analyzed pattern, and counts its negative pivots; `None` if a pivot
    /// is zero or not finite. With `signs` (1 or -1 for each row), a pivot of the other sign or
    /// below 1e-13 in size is replaced by 1e-7 of the expected sign.
    pub fn factor(
        &mut self,
        lower: &Csr,
        signs: Option<&[i8]>,
        threads: usize,
    ) -> Result<Option<usize>, Error> {
        let is_prepared = self.symbolic.prepare();
        let (n, symbolic, len) = (self.signs.len(), &self.symbolic, self.entries());
        assert_eq!(
            (lower.rows(), lower.values().len()),
            (n, symbolic.entries.items.len()),
            "the pattern has changed"
        );
        assert!(
            signs.is_none_or(|signs| signs.len() == n),
            "one sign for each row"
        );
        self.factored = false;
        if self.values.len() < len {
            if !is_prepared
                || !capacity::fits(len.saturating_mul(size_of::<f64>()), 0)
                || self.values.try_reserve_exact(len).is_err()
            {
                return Err(Error::OutOfMemory { rows: len, cols: 1 });
            }
            self.values.resize(len, 0.0);
        }
        for (row, &position) in symbolic.positions.iter().enumerate() {
            self.signs[position as usize] = signs.map_or(0, |signs| signs[row]);
        }
        let input = Input {
            symbolic,
            values: lower.values(),
            signs: &self.signs,
        };

        let split = Split {
            chunks: symbolic.tasks.len(),
            ..Split::new(threads, 16 * len)
        };
        self.workers
            .resize_with(self.workers.len().max(split.threads), Mutex::default);
        let worker = |member: usize| self.workers[member].lock().expect("no worker has panicked");
        let (mut rest, mut taken, mut parts) = (&mut self.values[..], 0, Vec::new());
        for task in &symbolic.tasks {
            let (start, end) = (
                symbolic.supernodes[task.start].offset,
                symbolic.supernodes[task.end - 1].values().end,
            );
            let (part, others) = rest[start - taken..].split_at_mut(end - start);
            parts.push((task.clone(), start, part));
            (rest, taken) = (others, end);
        }
        split.run_on(&mut parts, 1, |_, member, part| {
            let (mut worker, (task, origin, values)) = (worker(member), &mut part[0]);
            worker.run(input, task.clone(), values, *origin, 1);
        });
        let (mut worker, mut next) = (worker(0), 0);
        let end = symbolic.supernodes.len();
        for task in symbolic
            .tasks
            .iter()
            .cloned()
            .chain(std::iter::once(end..end))
        {
            worker.run(input, next..task.start, &mut self.values, 0, threads);
            next = task.end;
        }

        drop(worker);
        let counts = self.workers.iter_mut().map(|worker| {
            std::mem::take(&mut worker.get_mut().expect("no worker has panicked").pivots)
        });
        let pivots = counts.fold([0; 2], |sums, counts| {
            [sums[0] + counts[0], sums[1] + counts[1]]
        });
        let negative = (pivots[0] + pivots[1] == n).then_some(pivots[0]);
        self.factored = negative.is_some();
        Ok(negative)
    }

    /// Replaces `b` by the solution of `A * x = b`; by NaN unless the last factorization succeeded.
    pub fn solve(&mut self, b: &mut [f64]) {
        assert_eq!(b.len(), self.signs.len(), "rows of a right side");
        if !self.factored {
            return b.fill(f64::NAN);
        }
        let ([x, packed], positions) = (&mut self.scratch, &self.symbolic.positions);
        x.resize(b.len(), 0.0);
        (b.iter().zip(positions)).for_each(|(&entry, &position)| x[position as usize] = entry);
        solve::solve(&self.symbolic, &self.values, x, packed);
        (b.iter_mut().zip(positions)).for_each(|(entry, &position)| *entry = x[position as usize]);
    }
}
