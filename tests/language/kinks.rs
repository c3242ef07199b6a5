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

#[test]
fn an_insensitive_loss_is_two_hinges_for_a_width_of_either_sign() {
    geno! {
        parameters Vector y, e
        variables Vector x
        min sum(relu(abs(x - y) - e)) + 0.25*sum_squares(x)
    }
    let text = Solver::explain();
    assert_eq!(
        text.matches("is smoothed with multipliers").count(),
        2,
        "{text}"
    );
    assert!(!text.contains("abs(x - y)"), "{text}");

    let mut solver = Solver::new(&[5.0, -2.5, 0.5, 1.0], &[1.0, 1.0, 1.0, -0.5]).unwrap();
    // Above the band, below it, within it, and with no band.
    let found = solver.gradient(&[8.0, -4.0, 0.0, 0.75]).unwrap();
    assert_near(found.objective(), 2.0 + 0.5 + 0.75 + 0.25 * 80.5625, 1e-14);
    assert_all_near(&found.x, &[5.0, -3.0, 0.0, -0.625], 1e-14);

    // Each entry stops at the band's near edge, or where the ridge's slope is 1.
    let fit = solver.solve().unwrap();
    assert_all_near(&fit.x, &[2.0, -1.5, 0.0, 1.0], 1e-4);
    assert_near(fit.objective(), 2.0 + 0.5 + 0.25 * 7.25, 1e-5);
}
