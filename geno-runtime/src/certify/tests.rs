//! Points that are handed to the certifier directly, most of them wrong.

use faer::{Mat, mat};

use super::{Certificate, Evidence, Verdict, infeasibility, optimality, unattained, unbounded};
use crate::error::Result;
use crate::model::{Iterate, Model};
use crate::noise::noise;
use crate::{Instance, Options};

/// What generated code expects of the crate that users depend on.
mod root {
    macro_rules! __with_serde {
        ($($item:tt)*) => {};
    }
    pub(crate) use __with_serde;

    pub use crate::{Error, MatrixArg, Options, Report, VectorArg};
    pub use faer;

    pub mod __private {
        pub use crate::{Compiled, Instance, Outcome, Value};
    }
}

macro_rules! model {
    ($($model:tt)*) => { geno_macros::model! { root #[allow(dead_code)] struct Solver; $($model)* } };
}

/// Runs a test on a point with multipliers by term.
fn test<T>(
    instance: &mut Instance<'_>,
    x: &[f64],
    multipliers: &[&[f64]],
    run: impl FnOnce(&mut Model<'_, '_>, &Iterate) -> Result<T>,
) -> T {
    let multipliers = multipliers.iter().map(|term| term.to_vec()).collect();
    let work = |model: &mut Model<'_, '_>, _: &mut _| {
        run(
            model,
            &Iterate {
                multipliers,
                ..Iterate::at(&model.primal().layout, x)
            },
        )
    };
    instance.with_model(&Options::new(), work).unwrap()
}

fn is_optimal(instance: &mut Instance<'_>, x: &[f64], multipliers: &[&[f64]]) -> bool {
    test(instance, x, multipliers, optimality).verdict.is_some()
}

fn ray(instance: &mut Instance<'_>, x: &[f64], direction: &[f64]) -> [bool; 2] {
    [
        unbounded,
        |model: &mut Model<'_, '_>, origin: &Iterate, direction: &[f64]| {
            unattained(model, origin, direction, None)
        },
    ]
    .map(|check| {
        test(instance, x, &[], |model, origin| {
            check(model, origin, direction)
        })
        .is_some()
    })
}

#[test]
fn huge_curvature_at_a_pole_excuses_nothing() {
    model!(parameters Matrix A Vector b variables Vector x min sum((A*x).*log((A*x)./b) - A*x + b) st x >= 0);
    // The fit is exact at (1, 2).
    let a = mat![[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]];
    let solver = &mut Solver::new(&a, &[1.0, 2.0, 3.0]).unwrap().instance;
    assert!(is_optimal(solver, &[1.0, 2.0], &[]));
    // With the first entry at zero, the best second one is √6.
    for tiny in [0.0, 1e-200, 1e-30, 1e-12] {
        assert!(!is_optimal(solver, &[tiny, tiny], &[]), "{tiny}");
        assert!(!is_optimal(solver, &[tiny, 6f64.sqrt()], &[]), "{tiny}");
    }
}

#[test]
fn a_pole_away_from_zero_excuses_nothing() {
    model!(variables Scalar x min (1 - x)*log(1 - x) + 5 st x <= 1);
    let solver = &mut Solver::new().unwrap().instance;
    assert!(is_optimal(solver, &[1.0 - (-1f64).exp()], &[]));
    for x in [1.0, 1.0 - 1e-15, 1.0 - 1e-12] {
        assert!(!is_optimal(solver, &[x], &[]), "{x}");
    }
}

#[test]
fn a_steep_constraint_is_not_met_by_its_slope() {
    model!(variables Scalar x max x st log(1 - x) >= -2);
    let solver = &mut Solver::new().unwrap().instance;
    let slack = (-2f64).exp();
    assert!(is_optimal(solver, &[1.0 - slack], &[&[-slack]]));
    // The violation is 26, but a change in the twelfth digit of x would halve the argument.
    assert!(
        !test(solver, &[1.0 - 1e-12], &[&[-1e-12]], optimality)
            .assessment
            .is_feasible
    );
}

#[test]
fn nothing_that_is_not_finite_passes() {
    model!(variables Vector x[2] min sum(x.^2) st sum(x) == 2);
    let solver = &mut Solver::new().unwrap().instance;
    assert!(is_optimal(solver, &[1.0, 1.0], &[&[-2.0]]));
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        assert!(!is_optimal(solver, &[bad, 1.0], &[&[-2.0]]));
        assert!(!is_optimal(solver, &[1.0, 1.0], &[&[bad]]));
        assert!(
            test(solver, &[bad, 1.0], &[&[1.0]], infeasibility)
                .verdict
                .is_none()
        );
        assert_eq!(ray(solver, &[1.0, 1.0], &[bad, 1.0]), [false; 2]);
    }
    assert!(!is_optimal(solver, &[1e200, -1e200], &[&[-2.0]]));
}

#[test]
fn multipliers_that_cancel_hide_nothing() {
    model!(parameters Matrix A variables Vector x min (x[0] - 3)^2 + (x[1] - 1)^2 st A*x == 2);
    // Both rows say the same, and the optimum is (2, 0).
    let a = Mat::ones(2, 2);
    let solver = &mut Solver::new(&a).unwrap().instance;
    assert!(is_optimal(solver, &[2.0, 0.0], &[&[1.0, 1.0]]));
    for size in [0.0, 1e3, 1e8, 1e12, 1e20, 1e100] {
        assert!(
            !is_optimal(solver, &[1.0, 1.0], &[&[size, -size]]),
            "{size}"
        );
    }
}

#[test]
fn a_flat_valley_is_followed() {
    model!(parameters Matrix A Vector b variables Vector x min norm2(A*x - b)^2);
    // b is A·(-499, 500) plus a vector that is orthogonal to both columns.
    let e = 2f64.powi(-15);
    let a = mat![[1.0, 1.0], [1.0, 1.0 + e], [1.0, 1.0 - e], [1.0, 1.0]];
    let solver = &mut Solver::new(&a, &[3.0, 1.0 + 500.0 * e, 1.0 - 500.0 * e, -1.0])
        .unwrap()
        .instance;
    assert!(is_optimal(solver, &[-499.0, 500.0], &[]));
    // Here the gradient is a millionth of its terms, and the objective 6e-5 too high.
    assert!(!is_optimal(solver, &[0.5, 0.5], &[]));
}

#[test]
fn rounding_far_out_excuses_nothing() {
    model!(variables Scalar x, y min (x - y)^2 - x);
    let solver = &mut Solver::new().unwrap().instance;
    for far in [1.0, 1e8, 1e16, 1e31, 1e100] {
        assert!(!is_optimal(solver, &[far + 0.25, far], &[]), "{far}");
    }
    assert_eq!(ray(solver, &[0.0, 0.0], &[1.0, 1.0]), [true, false]);
    assert_eq!(ray(solver, &[0.0, 0.0], &[1.0, 0.999]), [false; 2]);
}

#[test]
fn an_optimum_passes_without_its_multipliers() {
    model!(parameters Vector t, y variables Scalar w, b min norm1(w*t + b - y) st w + b <= 2);
    // At (1, 1) the residuals are (-1, 0, -3), and the multipliers (-1, 0.5, -1) and 1.5 cancel.
    let solver = &mut Solver::new(&[0.0, 3.0, 3.0], &[2.0, 4.0, 7.0])
        .unwrap()
        .instance;
    assert!(is_optimal(
        solver,
        &[1.0, 1.0],
        &[&[-1.0, 0.5, -1.0], &[1.5]]
    ));
    assert!(is_optimal(solver, &[1.0, 1.0], &[]));
    assert!(!is_optimal(solver, &[0.0, 2.0], &[]));
}

#[test]
fn optimal_bounds_the_error_of_planted_programs() {
    model!(parameters Matrix A Vector b, c Scalar l variables Vector x min 0.5*norm2(A*x - b)^2 + l*norm1(x) st c.T*x == 0);
    let (mut passed, mut refused) = (0, 0);
    for seed in 0..40 {
        // With the residual r at x, each column is shifted so that A'r + l·s + y·c is zero.
        let mut random = noise(seed);
        let mut draw = |len: usize| random.by_ref().take(len).collect::<Vec<f64>>();
        let (rows, l, y) = (4 + seed as usize % 9, 10f64.powi(-(seed as i32 % 4)), 0.3);
        let (entries, r, mut x, mut s, mut c) =
            (draw(rows * 8), draw(rows), draw(8), draw(8), draw(8));
        x[5..].fill(0.0);
        (0..5).for_each(|j| s[j] = x[j].signum());
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let share = dot(&c, &x) / dot(&x, &x);
        (0..8).for_each(|j| c[j] -= share * x[j]);
        let a = Mat::from_fn(rows, 8, |i, j| {
            let column = &entries[j * rows..][..rows];
            column[i] - r[i] * (dot(column, &r) + l * s[j] + y * c[j]) / dot(&r, &r)
        });
        let image = |x: &[f64], i: usize| (0..8).map(|j| a[(i, j)] * x[j]).sum::<f64>();
        let b: Vec<f64> = (0..rows).map(|i| image(&x, i) - r[i]).collect();
        let objective = |x: &[f64]| {
            (0..rows)
                .map(|i| 0.5 * (image(x, i) - b[i]).powi(2))
                .sum::<f64>()
                + l * x.iter().map(|x| x.abs()).sum::<f64>()
        };
        let solver = &mut Solver::new(&a, &b, &c, l).unwrap().instance;
        assert!(
            is_optimal(solver, &x, &[&[y]]) && is_optimal(solver, &x, &[]),
            "seed {seed}"
        );
        for digits in 0..9 {
            let mut step = draw(8);
            step[5 + digits % 4..].fill(0.0);
            let share = dot(&c[..5], &step[..5]) + dot(&c[5..], &step[5..]);
            (0..5).for_each(|j| step[j] -= share * c[j] / dot(&c[..5], &c[..5]));
            let near: Vec<f64> = (0..8)
                .map(|j| x[j] + step[j] / 10f64.powi(digits as i32))
                .collect();
            let error = objective(&near) / objective(&x) - 1.0;
            for multiplier in [y, 0.0, 1e6] {
                let passes = is_optimal(solver, &near, &[&[multiplier]]);
                assert!(
                    !passes || error <= 1.1e-6,
                    "seed {seed}: {error:e} passes with {multiplier}"
                );
                *(if passes { &mut passed } else { &mut refused }) += 1;
            }
        }
    }
    assert!(passed > 200 && refused > 200, "{passed} and {refused}");
}

#[test]
fn an_earlier_solve_changes_nothing() {
    model!(parameters Vector t variables Vector x min sum(exp(x - t)) + norminf(x) st sum(x) == 1);
    let mut solver = Solver::new(&[0.5, -1.0, 2.0]).unwrap();
    let bits = |solver: &mut Solver<'_>| {
        let Certificate { assessment, .. } =
            test(&mut solver.instance, &[0.5, -0.5, 1.0], &[], optimality);
        [
            assessment.error,
            assessment.allowance,
            assessment.stationarity,
        ]
        .map(f64::to_bits)
    };
    let first = bits(&mut solver);
    solver.start_x(&[300.0, -1e4, 1e-9]).unwrap();
    solver.run(&Options::new().max_iterations(20)).unwrap();
    assert_eq!(bits(&mut solver), first);
}

#[test]
fn infeasible_needs_multipliers_that_make_a_contradiction() {
    model!(parameters Scalar gap variables Scalar x, y min -log(x) st x + y <= 1; x - y >= 1 + gap; y >= 0);
    let verdict = |gap: f64, x: &[f64], multipliers: &[&[f64]]| {
        let certificate = test(
            &mut Solver::new(gap).unwrap().instance,
            x,
            multipliers,
            infeasibility,
        );
        certificate.verdict.map(Verdict::into_evidence)
    };
    let proof = verdict(1.0, &[1.5, 0.0], &[&[0.5], &[-0.5]]);
    assert!(
        matches!(proof, Some(Evidence::Infeasible { conflict, is_local: false, is_least: true, .. }) if conflict == [0, 1, 2])
    );
    // With a negative gap, (1, 0) is feasible.
    for x in [[1.5, 0.0], [-1.0, 0.0], [5.0, 9.0], [1e12, 1e12]] {
        for y in [[0.5, -0.5], [0.0, 0.0], [1e30, -1e-30], [-1.0, 1.0]] {
            assert!(
                verdict(-0.5, &x, &[&y[..1], &y[1..]]).is_none(),
                "{x:?} with {y:?}"
            );
        }
    }
}

#[test]
fn a_ray_must_stay_feasible_and_finite() {
    model!(parameters Scalar radius variables Vector x[2] min sum(log(1 - x)) - sum(x.^2) + sum(x) st norm2(x) <= radius);
    assert_eq!(
        ray(
            &mut Solver::new(f64::INFINITY).unwrap().instance,
            &[0.0, 0.0],
            &[-1.0, 0.0]
        ),
        [true, false]
    );
    // The logarithm is -∞ at 1, and not defined beyond.
    assert_eq!(
        ray(
            &mut Solver::new(f64::INFINITY).unwrap().instance,
            &[0.0, 0.0],
            &[1.0, 0.0]
        ),
        [false; 2]
    );
    for radius in [2.0, 1e30] {
        assert_eq!(
            ray(
                &mut Solver::new(radius).unwrap().instance,
                &[0.0, 0.0],
                &[-1.0, 0.0]
            ),
            [false; 2]
        );
    }
}

#[test]
fn only_an_asymptote_is_unattained() {
    model!(parameters Scalar tail, hinge, ridge variables Scalar x min 1 + tail*exp(-x) + hinge*relu(1 - x)^2 + ridge*x^2);
    for (weights, expected) in [
        ([1.0, 0.0, 0.0], true),
        ([0.0, 1.0, 0.0], false),
        ([1.0, 0.0, 1e-13], false),
        ([0.0; 3], false),
    ] {
        let solver = &mut Solver::new(weights[0], weights[1], weights[2])
            .unwrap()
            .instance;
        for x in [15.0, 800.0] {
            assert_eq!(
                ray(solver, &[x], &[1.0]),
                [false, expected],
                "{weights:?} at {x}"
            );
            assert_eq!(ray(solver, &[x], &[-1.0]), [false; 2], "{weights:?} at {x}");
        }
    }
}

#[test]
fn limits_that_differ_by_rounding_are_no_conflict() {
    model!(parameters Matrix A Vector b variables Vector x min 0 st A*x == b);
    let a = mat![[1.0, 0.0], [0.0, 1.0], [0.0, 1.0]];
    let is_infeasible = |gap: f64| {
        let solver = &mut Solver::new(&a, &[1e4, gap, -gap]).unwrap().instance;
        let multipliers: &[f64] = &[0.0, -gap, gap];
        let certificate = test(solver, &[1e4, 0.0], &[multipliers], infeasibility);
        certificate.verdict.is_some()
    };
    assert!(!is_infeasible(1e-15) && is_infeasible(1e-2));
}
