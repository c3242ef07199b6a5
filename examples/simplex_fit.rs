//! Least squares over the unit simplex: one handwritten digit as a blend of 1,796 others.
//!
//! `cargo run --example simplex_fit [LIBSVM FILE]`

use geno::geno;
use geno_support::{Dataset, Result};

geno! {
    /// The point nearest to `b` in the convex hull of the columns of `A`.
    pub struct SimplexFit;

    parameters
        Matrix A
        Vector b
    variables
        Vector x
    min
        norm2(A*x - b)
    st
        budget: sum(x) == 1
        x >= 0
}

fn main() -> Result {
    let data = Dataset::from_args_or(Dataset::digits)?;
    let (first, others) = data.x.transpose().split_at_col(1);

    let fit = SimplexFit::new(others, first.col(0))?.solve()?;

    println!("{}", fit.report());
    println!(
        "sample 0 (label {}) lies {:.4} from this blend:",
        data.y[0],
        fit.objective()
    );
    for (sample, &share) in (1..).zip(fit.x.iter()) {
        if share >= 0.01 {
            let (percent, label) = (100.0 * share, data.y[sample]);
            println!("{percent:5.1}% of sample {sample} (label {label})");
        }
    }
    Ok(())
}
