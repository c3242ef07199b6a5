//! Runs a plan's steps over one block, each as a SIMD loop.

use pulp::Simd;

use super::plan::{Op, Plan};
use super::{math, scalar};
use crate::cpu::simd::Lanes;
use crate::{Binary, Unary};

/// The entries of a block: many enough to hide the dispatch, few enough to stay in L1.
pub(super) const BLOCK: usize = 256;
/// The entries of one turn of a loop. Blocks are padded to a multiple, and uniforms fill one.
pub(crate) const STRIDE: usize = 32;

/// What one operation of a loop works on.
pub(super) type Wide<S> = Lanes<S, 4>;

/// Walks over a block, or stays on a uniform number.
#[derive(Clone, Copy)]
struct Cursor {
    at: *const f64,
    advance: usize,
}

/// The arguments and the result of a step, valid for `len` entries rounded up to a stride.
#[derive(Clone, Copy)]
struct Loop<S> {
    simd: S,
    args: [Cursor; 4],
    len: usize,
}

impl<S: Simd> Loop<S> {
    /// The arguments at an offset within the current stride. Unused loads are optimised away.
    #[inline(always)]
    fn load(&self, offset: usize) -> [Wide<S>; 4] {
        let [a, b, c, d] = self.args;
        // SAFETY: the loops below stay within the padded block, which `run`'s caller vouches for.
        unsafe {
            [
                Wide::load(self.simd, a.at.add(offset)),
                Wide::load(self.simd, b.at.add(offset)),
                Wide::load(self.simd, c.at.add(offset)),
                Wide::load(self.simd, d.at.add(offset)),
            ]
        }
    }

    #[inline(always)]
    fn advance(&mut self) {
        for cursor in &mut self.args {
            cursor.at = cursor.at.wrapping_add(cursor.advance);
        }
    }

    /// One argument of one entry.
    #[inline(always)]
    fn entry(&self, arg: usize, index: usize) -> f64 {
        let Cursor { at, advance } = self.args[arg];
        // SAFETY: callers pass an index within the block.
        unsafe { *at.add(if advance == 0 { 0 } else { index }) }
    }

    #[inline(always)]
    fn vectors(mut self, to: *mut f64, function: impl Fn([Wide<S>; 4]) -> Wide<S>) {
        for turn in 0..self.len.div_ceil(STRIDE) {
            for vector in 0..STRIDE / Wide::<S>::LEN {
                let offset = vector * Wide::<S>::LEN;
                // SAFETY: within the padded block.
                unsafe { function(self.load(offset)).store(to.add(turn * STRIDE + offset)) };
            }
            self.advance();
        }
    }

    /// For functions with no vector form. The padding keeps whatever numbers it held.
    #[inline(always)]
    fn entries(self, to: *mut f64, function: impl Fn(f64, f64) -> f64) {
        for index in 0..self.len {
            // SAFETY: within the block.
            unsafe { *to.add(index) = function(self.entry(0, index), self.entry(1, index)) };
        }
    }

    /// Folds the whole strides into one vector. The rest of the entries are the caller's.
    #[inline(always)]
    fn fold(mut self, start: f64, function: impl Fn(Wide<S>, [Wide<S>; 4]) -> Wide<S>) -> Wide<S> {
        let mut folded = Wide::repeat(self.simd, start);
        for _ in 0..self.len / STRIDE {
            for vector in 0..STRIDE / Wide::<S>::LEN {
                folded = function(folded, self.load(vector * Wide::<S>::LEN));
            }
            self.advance();
        }
        folded
    }
}

/// Adds to a sum that is kept with its rounding error (Knuth's two-sum).
#[inline(always)]
pub(super) fn add_exactly([sum, error]: &mut [f64; 2], term: f64) {
    let next = *sum + term;
    let taken = next - *sum;
    *error += (*sum - (next - taken)) + (term - taken);
    *sum = next;
}

/// Runs the steps over `len` entries, and folds each reduction into its pair of `totals`.
///
/// # Safety
/// `table` must point each uniform slot to a stride of numbers, and every other slot to `len`
/// numbers rounded up to a stride, writable if a step writes them. No other thread may write them.
#[inline(always)]
pub(super) unsafe fn run<S: Simd>(
    simd: S,
    plan: &Plan,
    table: &[*mut f64],
    len: usize,
    totals: &mut [[f64; 2]],
    mut before_step: impl FnMut(),
) {
    let (zero, one) = (Wide::repeat(simd, 0.0), Wide::repeat(simd, 1.0));
    let rest = len - len % STRIDE..len;
    for step in &plan.steps {
        before_step();
        let cursor = |arg: usize| Cursor {
            at: table[step.args[arg]],
            advance: if step.args[arg] < plan.splats.len() {
                0
            } else {
                STRIDE
            },
        };
        let each = Loop {
            simd,
            args: [cursor(0), cursor(1), cursor(2), cursor(3)],
            len,
        };
        macro_rules! vectors {
            ($($arg:ident),* => $value:expr) => {
                each.vectors(table[step.to], #[inline(always)] |[$($arg,)* ..]| $value)
            };
        }
        macro_rules! fold {
            ($start:expr, $folded:ident, $($arg:ident),* => $value:expr) => {
                each.fold($start, #[inline(always)] |$folded, [$($arg,)* ..]| $value)
            };
        }
        match step.op {
            Op::Unary(Unary::Neg) => vectors!(a => -a),
            Op::Unary(Unary::Abs) => vectors!(a => a.abs()),
            Op::Unary(Unary::Sqrt) => vectors!(a => a.sqrt()),
            Op::Unary(Unary::Exp) => vectors!(a => math::exp(a)),
            Op::Unary(Unary::Log) => vectors!(a => math::log(a)),
            Op::Unary(Unary::Log1p) => vectors!(a => math::log1p(a)),
            Op::Unary(Unary::Tanh) => vectors!(a => math::tanh(a)),
            Op::Unary(function) => each.entries(table[step.to], |a, _| scalar::unary(function, a)),
            Op::Binary(Binary::Add) => vectors!(a, b => a + b),
            Op::Binary(Binary::Sub) => vectors!(a, b => a - b),
            Op::Binary(Binary::Mul) => vectors!(a, b => a * b),
            Op::Binary(Binary::Div) => vectors!(a, b => a / b),
            Op::Binary(Binary::Pow) => each.entries(table[step.to], f64::powf),
            Op::Binary(Binary::Max) => vectors!(a, b => a.max(b)),
            Op::Binary(Binary::Min) => vectors!(a, b => a.min(b)),
            Op::Binary(Binary::Less) => vectors!(a, b => a.lt(b).select(one, zero)),
            Op::Binary(Binary::LessEqual) => vectors!(a, b => a.le(b).select(one, zero)),
            Op::Select => vectors!(a, b, c => a.eq(zero).select(c, b)),
            Op::SelectLess => vectors!(a, b, c, d => a.lt(b).select(c, d)),
            Op::SelectLessEqual => vectors!(a, b, c, d => a.le(b).select(c, d)),
            Op::MulAdd => vectors!(a, b, c => a.mul_add(b, c)),
            Op::MulSub => vectors!(a, b, c => a.mul_add(b, -c)),
            Op::NegMulAdd => vectors!(a, b, c => (-a).mul_add(b, c)),
            Op::Copy => vectors!(a => a),
            Op::Sum => {
                let lanes = fold!(0.0, sum, a => sum + a);
                let rest: f64 = rest.clone().map(|i| each.entry(0, i)).sum();
                add_exactly(&mut totals[step.to], lanes.sum() + rest);
            }
            Op::Dot => {
                let lanes = fold!(0.0, sum, a, b => a.mul_add(b, sum));
                let rest: f64 = rest
                    .clone()
                    .map(|i| each.entry(0, i) * each.entry(1, i))
                    .sum();
                add_exactly(&mut totals[step.to], lanes.sum() + rest);
            }
            Op::Largest => {
                let lanes = fold!(f64::NEG_INFINITY, largest, a => a.max(largest));
                let rest = rest.clone().map(|i| each.entry(0, i));
                let candidates = rest.chain([lanes.largest()]);
                totals[step.to][0] = candidates.fold(totals[step.to][0], scalar::max);
            }
        }
    }
}
