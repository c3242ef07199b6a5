//! `Method::Auto` beside the fastest method that can be asked for by name.

use std::time::Duration;

use geno::{Method, Options, Status};
use geno_support::Result;

use crate::data::Data;
use crate::instance::Instance;
use crate::measure::Measurement;

const METHODS: [Method; 5] = [
    Method::LbfgsB,
    Method::Newton,
    Method::Interior,
    Method::Admm,
    Method::CoordinateDescent,
];

/// Prints `Auto`'s time over that of the fastest, which may be `Auto` itself, and returns it. A method
/// is given up once it has taken as long.
pub fn compare(instance: &Instance, data: &Data, options: &Options, repeat: usize) -> Result<f64> {
    let time = |options: &Options| {
        let runs = (0..repeat).map_while(|_| {
            let run = Measurement::take(instance, data, options).ok()?;
            (run.telling_fit().report.status == Status::Optimal).then_some(run.seconds)
        });
        runs.reduce(f64::min)
    };
    let auto = time(options).ok_or_else(|| format!("`Auto` does not solve {}", instance.name))?;
    let mut fastest = (auto, Method::Auto);
    for method in METHODS {
        let limit = Duration::from_secs_f64(auto);
        let seconds = time(&options.clone().method(method).time_limit(limit));
        if let Some(seconds) = seconds.filter(|&seconds| seconds < fastest.0) {
            fastest = (seconds, method);
        }
    }
    let (ratio, (seconds, method)) = (auto / fastest.0, fastest);
    println!(
        "{:<19} {auto:>8.4} s  {seconds:>8.4} s  {ratio:>5.2}  {method:?}",
        instance.name
    );
    Ok(ratio)
}

pub fn summarize(ratios: &[f64]) {
    let near = ratios.iter().filter(|&&ratio| ratio <= 1.5).count();
    let worst = ratios.iter().copied().fold(1.0, f64::max);
    println!(
        "`Auto` is within 1.5 times on {near} of {}, and at worst {worst:.2} times behind",
        ratios.len()
    );
}
