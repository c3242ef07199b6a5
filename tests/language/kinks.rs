//! Kinks that the rewrites take apart or iron out.

use geno::geno;

use crate::{assert_all_near, assert_near};

#[test]
fn a_power_keeps_a_kink_that_is_not_at_zero() {
    geno! {
        parameters Vector a
        variables Vector x[len(a)], y[len(a)]
        min sum(max(x, a - 2*x).^2) + sum(min(y - a, -2*y).^4)
    }
    // The pieces cross at a third of `a`.
    let fit = Solver::new(&[3.0, 1.5]).unwrap().solve().unwrap();
    assert_all_near(&fit.x, &[1.0, 0.5], 1e-4);
    assert_all_near(&fit.y, &[1.0, 0.5], 1e-4);
    assert_near(fit.objective(), 1.25 + 17.0, 1e-5);
}
