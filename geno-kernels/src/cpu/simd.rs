//! A SIMD vector of `f64` with ordinary operators, and the choice of instruction set at run time.
//!
//! Everything that touches [`Lanes`], closures included, must be `#[inline(always)]`: only code
//! inlined into [`dispatch!`] is compiled for the chosen instruction set.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::slice;

use pulp::{Arch, Simd, bytemuck};

/// Evaluates an expression with `$simd` bound to the instruction set that `$arch` names.
macro_rules! dispatch {
    ($arch:expr, |$simd:ident| $body:expr) => {
        match $arch {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => dispatch!(@on $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => dispatch!(@on $simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => dispatch!(@on $simd, $body),
            _ => {
                let $simd = pulp::Scalar;
                dispatch!(@on $simd, $body)
            }
        }
    };
    (@on $simd:ident, $body:expr) => {
        $crate::cpu::simd::vectorize($simd, #[inline(always)] || $body)
    };
}
pub(crate) use dispatch;

/// The bound makes the closure a plain `FnOnce`. One of another kind would be called through a
/// shim that need not be inlined, and would then run without the instruction set.
#[inline(always)]
pub(crate) fn vectorize<S: Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
    simd.vectorize(body)
}

/// Every instruction set that this machine runs, from the portable one to the best.
pub(crate) fn instruction_sets() -> Vec<Arch> {
    let mut sets = vec![Arch::Scalar];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets.push(Arch::new());
    sets.dedup_by_key(|arch| std::mem::discriminant(arch));
    sets
}

/// Asks for the cache line at any address, valid or not, to be brought into the level 2 cache.
///
/// Other architectures have no such instruction on stable Rust, and rely on their hardware.
#[inline(always)]
pub(crate) fn prefetch(address: *const f64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 machine has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// As many numbers as `N` registers hold. Several registers interleave their chains of dependent
/// instructions, which keeps the machine busy during a long formula.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd, const N: usize = 1>(S, [S::f64s; N]);

/// The outcome of a comparison, lane by lane.
#[derive(Clone, Copy)]
pub(crate) struct Mask<S: Simd, const N: usize>([S::m64s; N]);

/// An array of one expression for each register. `array::from_fn` is not reliably inlined.
macro_rules! registers {
    ($k:ident => $value:expr) => {{
        let $k = 0;
        let mut registers = [$value; N];
        let mut $k = 1;
        while $k < N {
            registers[$k] = $value;
            $k += 1;
        }
        registers
    }};
}

impl<S: Simd> Lanes<S> {
    /// The first `len` lanes, and zeros in the rest.
    ///
    /// # Safety
    /// `len` numbers must be readable at `from`.
    #[inline(always)]
    pub unsafe fn load_first(simd: S, from: *const f64, len: usize) -> Self {
        // SAFETY: by the contract.
        unsafe {
            if len >= S::F64_LANES {
                Self::load(simd, from)
            } else {
                Self(
                    simd,
                    [simd.partial_load_f64s(slice::from_raw_parts(from, len))],
                )
            }
        }
    }

    /// # Safety
    /// `len` numbers must be writable at `to`.
    #[inline(always)]
    pub unsafe fn store_first(self, to: *mut f64, len: usize) {
        // SAFETY: by the contract.
        unsafe {
            if len >= S::F64_LANES {
                self.store(to);
            } else {
                self.0
                    .partial_store_f64s(slice::from_raw_parts_mut(to, len), self.1[0]);
            }
        }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self::repeat(simd, value)
    }
}

impl<S: Simd, const N: usize> Lanes<S, N> {
    pub const LEN: usize = N * S::F64_LANES;

    /// [`Lanes::splat`] for any number of registers.
    #[inline(always)]
    pub fn repeat(simd: S, value: f64) -> Self {
        Self(simd, [simd.splat_f64s(value); N])
    }

    /// `value` in every lane of a vector like this one.
    #[inline(always)]
    pub fn with(self, value: f64) -> Self {
        Self::repeat(self.0, value)
    }

    /// # Safety
    /// A whole vector must be readable at `from`.
    #[inline(always)]
    pub unsafe fn load(simd: S, from: *const f64) -> Self {
        // SAFETY: by the contract.
        Self(simd, unsafe {
            registers!(k => from.cast::<S::f64s>().add(k).read_unaligned())
        })
    }

    /// # Safety
    /// A whole vector must be writable at `to`.
    #[inline(always)]
    pub unsafe fn store(self, to: *mut f64) {
        for (k, register) in self.1.into_iter().enumerate() {
            // SAFETY: by the contract.
            unsafe { to.cast::<S::f64s>().add(k).write_unaligned(register) }
        }
    }

    /// `self * factor + term`, fused where the machine does that quickly.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(
            self.0,
            registers!(k => self.0.mul_add_e_f64s(self.1[k], factor.1[k], term.1[k])),
        )
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, registers!(k => self.0.abs_f64s(self.1[k])))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, registers!(k => self.0.sqrt_f64s(self.1[k])))
    }

    /// The larger, and NaN if either is.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.eq(self)
            .select(other.le(self).select(self, other), self)
    }

    /// The smaller, and NaN if either is.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.eq(self)
            .select(self.le(other).select(self, other), self)
    }

    #[inline(always)]
    pub fn lt(self, other: Self) -> Mask<S, N> {
        Mask(registers!(k => self.0.less_than_f64s(self.1[k], other.1[k])))
    }

    #[inline(always)]
    pub fn le(self, other: Self) -> Mask<S, N> {
        Mask(registers!(k => self.0.less_than_or_equal_f64s(self.1[k], other.1[k])))
    }

    #[inline(always)]
    pub fn eq(self, other: Self) -> Mask<S, N> {
        Mask(registers!(k => self.0.equal_f64s(self.1[k], other.1[k])))
    }

    /// The sum of the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let mut sum = self.1[0];
        for &register in &self.1[1..] {
            sum = self.0.add_f64s(sum, register);
        }
        self.0.reduce_sum_f64s(sum)
    }

    /// The largest lane, and NaN if any is.
    #[inline(always)]
    pub fn largest(self) -> f64 {
        let mut largest = Lanes(self.0, [self.1[0]]);
        for &register in &self.1[1..] {
            largest = largest.max(Lanes(self.0, [register]));
        }
        let nan = largest.eq(largest).select(largest.with(0.0), largest).sum();
        self.0.reduce_max_f64s(largest.1[0]) + nan
    }

    /// A function of each lane's position and bits. The compiler vectorises integer arithmetic.
    #[inline(always)]
    pub fn map_bits(mut self, function: impl Fn(usize, u64) -> u64) -> Self {
        for (lane, bits) in bytemuck::cast_slice_mut::<_, u64>(&mut self.1)
            .iter_mut()
            .enumerate()
        {
            *bits = function(lane, *bits);
        }
        self
    }
}

impl<S: Simd, const N: usize> Mask<S, N> {
    #[inline(always)]
    pub fn select(self, yes: Lanes<S, N>, no: Lanes<S, N>) -> Lanes<S, N> {
        Lanes(
            yes.0,
            registers!(k => yes.0.select_f64s(self.0[k], yes.1[k], no.1[k])),
        )
    }
}

impl<S: Simd, const N: usize> Neg for Lanes<S, N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, registers!(k => self.0.neg_f64s(self.1[k])))
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd, const N: usize> $name for Lanes<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, registers!(k => self.0.$instruction(self.1[k], other.1[k])))
            }
        }

        impl<S: Simd, const N: usize> $name<f64> for Lanes<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.with(other))
            }
        }
    )*};
}

arithmetic!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);
