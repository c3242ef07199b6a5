//! Logistic regression that treats the positive samples of two groups alike (Donini et al., 2018).
//!
//! `cargo run --example fair_logistic [LIBSVM FILE [FEATURE]]`
//!
//! The groups are the samples where the feature, counted from one, is positive, and the rest. Its
//! default, 72, is "female" in a9a. With no file: the progress of diabetes, by sex.

use geno::faer::Col;
use geno::geno;
use geno_support::{Dataset, Result, accuracy, with_progress_bar};

geno! {
    /// The groups that `a` and `b` mark get the same mean score. Convex.
    pub struct EqualScore;

    parameters
        Matrix X
        Vector y, a, b
        Scalar lambda
    variables
        Vector w
    min
        mean(log(exp(-y.*(X*w)) + 1)) + lambda/2*norm2(w)^2
    st
        fair: a.T*(X*w)/sum(a) == b.T*(X*w)/sum(b)
}

geno! {
    /// The groups get the same mean loss. Not convex, so the optimum is a local one.
    pub struct EqualLoss;

    parameters
        Matrix X
        Vector y, a, b
        Scalar lambda
    variables
        Vector w
    let loss = log(exp(-y.*(X*w)) + 1)
    min
        mean(loss) + lambda/2*norm2(w)^2
    st
        fair: a.T*loss/sum(a) == b.T*loss/sum(b)
}

const LAMBDA: f64 = 1e-4;

/// Marks the positive samples in which `feature` is positive, and those in which it is not.
pub fn groups(Dataset { x, y }: &Dataset, feature: usize) -> Result<[Col<f64>; 2]> {
    if !(1..=x.ncols()).contains(&feature) {
        return Err(format!("name a feature from 1 to {} after the file", x.ncols()).into());
    }
    let member = |i, side| y[i] > 0.0 && (x[(i, feature - 1)] > 0.0) == side;
    let groups = [true, false].map(|side| Col::from_fn(y.nrows(), |i| f64::from(member(i, side))));
    if groups.iter().any(|group| group.sum() == 0.0) {
        return Err(format!("feature {feature} does not divide the positive samples").into());
    }
    Ok(groups)
}

fn main() -> Result {
    let data = Dataset::from_args_or(Dataset::diabetes)?.two_classes();
    let feature = match std::env::args().nth(2) {
        Some(word) => word
            .parse()
            .map_err(|_| format!("`{word}` is not the number of a feature"))?,
        None if std::env::args().len() > 1 => 72,
        None => 2,
    };
    let [a, b] = &groups(&data, feature)?;
    let Dataset { x, y } = &data;
    let describe = |w: &Col<f64>, objective: f64| {
        let scores = x * w;
        let losses = Col::from_fn(y.nrows(), |i| (-y[i] * scores[i]).exp().ln_1p());
        println!(
            "objective {objective:.8}, training accuracy {:.1}%",
            accuracy(&scores, y)
        );
        for (name, values) in [("score", &scores), ("loss", &losses)] {
            let [in_a, in_b] = [a, b].map(|group| group.transpose() * values / group.sum());
            println!("mean {name} of the groups: {in_a:.4} and {in_b:.4}");
        }
    };

    let mut solver = EqualScore::new(x, y, a, b, LAMBDA)?;
    let fit = with_progress_bar(1e-6, |options| solver.solve_with(options))?;
    println!("Equal scores\n{}", fit.report());
    describe(&fit.w, fit.objective());

    let mut solver = EqualLoss::new(x, y, a, b, LAMBDA)?;
    let fit = with_progress_bar(1e-6, |options| solver.solve_with(options))?;
    println!("\nEqual losses\n{}", fit.report());
    describe(&fit.w, fit.objective());
    Ok(())
}
