//! Time and memory of one solve.

use std::fs;
use std::time::Instant;

use geno::{Options, Status};
use geno_support::{Result, peak_bytes};

use crate::data::Data;
use crate::instance::{Fit, Instance};

pub struct Measurement {
    pub seconds: f64,
    /// The peak of resident memory over what it was before `new`. Known only on Linux, and too
    /// low after an earlier solve, whose memory the allocator may have kept.
    pub extra_bytes: Option<usize>,
    pub fits: Vec<Fit>,
}

impl Measurement {
    pub fn take(instance: &Instance, data: &Data, options: &Options) -> Result<Self> {
        // Writing 5 resets the peak to the present value.
        let before = fs::write("/proc/self/clear_refs", "5")
            .ok()
            .and_then(|()| peak_bytes());
        let start = Instant::now();
        let fits = (instance.solve)(data, options)?;
        let seconds = start.elapsed().as_secs_f64();
        let extra_bytes = before.and_then(|before| Some(peak_bytes()?.saturating_sub(before)));
        Ok(Self {
            seconds,
            extra_bytes,
            fits,
        })
    }

    /// The first fit that is not optimal, or else the last.
    pub fn telling_fit(&self) -> &Fit {
        let failed = self
            .fits
            .iter()
            .find(|fit| fit.report.status != Status::Optimal);
        failed
            .or(self.fits.last())
            .expect("every instance has a fit")
    }

    pub fn iterations(&self) -> usize {
        self.fits.iter().map(|fit| fit.report.iterations).sum()
    }

    pub fn evaluations(&self) -> usize {
        self.fits.iter().map(|fit| fit.report.evaluations).sum()
    }
}
