//! Huge bounds, offsets and data, which make a wrong point look relatively accurate.

use geno::faer::linalg::solvers::DenseSolveCore;
use geno::faer::{Col, Mat, mat};
use geno::{Options, Status, geno};
use geno_support::Random;

use crate::{GENERAL, assert_near, with};

#[test]
fn a_huge_bound_stands_for_none() {
    geno! {
        struct Cheapest;
        parameters Vector c Scalar u
        variables Vector x
        min c.T*x
        st sum(x) == 9; 0 <= x <= u
    }
    for bound in [1e9, 1e12, 1e15, 1e20, f64::MAX] {
        for options in GENERAL.map(with) {
            let mut solver = Cheapest::new(&[3.0, 1.0, 2.0], bound).unwrap();
            let fit = solver.solve_with(&options).unwrap();
            assert_near(fit.x.iter(), &[0.0, 9.0, 0.0], 1e-5);
        }
    }
}

#[test]
fn a_huge_bound_still_binds() {
    geno! { struct Far; parameters Scalar u variables Scalar x max x st 0 <= x <= u }
    for bound in [1e10, 1e12, 1e15, 1e20, 1e30] {
        let fit = Far::new(bound).unwrap().solve().unwrap();
        assert_near(&[fit.x], &[bound], 1e-9);
    }
}

#[test]
fn a_precision_matrix_of_data_in_large_units() {
    geno! {
        struct Precision;
        parameters Matrix S Scalar l
        variables Matrix X symmetric
        min tr(S*X) - logdet(X) + l*norm1(X)
    }
    // The optimum is planted: there, inv(X) = S + l sign(X).
    let n = 30;
    let planted = Mat::from_fn(n, n, |i, j| [1.0, 0.45, 0.0][i.abs_diff(j).min(2)]);
    let inverse = planted.partial_piv_lu().inverse();
    for unit in [1e-5, 1.0, 1e5] {
        let s = Mat::from_fn(n, n, |i, j| {
            unit * (inverse[(i, j)] - 0.05 * f64::from(i.abs_diff(j) < 2))
        });
        let fit = Precision::new(&s, 0.05 * unit).unwrap().solve().unwrap();
        assert!((unit * &fit.X - &planted).norm_max() < 1e-4, "unit {unit}");
    }
}

#[test]
fn a_logarithm_that_falls_for_ever_has_no_optimum() {
    geno! { struct Pit; variables Scalar x min log(x) st 0 <= x <= 1 }
    for options in GENERAL.map(with) {
        let fit = Pit::new().unwrap().run(&options).unwrap();
        assert_ne!(fit.report().status, Status::Optimal);
    }
}

#[test]
fn the_largest_box_of_a_large_area_is_a_cube() {
    geno! {
        struct Volume;
        parameters Scalar area
        variables Scalar x, y, z
        max x*y*z
        st 2*(x*y + y*z + x*z) <= area; x >= 0; y >= 0; z >= 0
    }
    for side in [1e-3, 1.0, 1e3] {
        let fit = Volume::new(6.0 * side * side).unwrap().solve().unwrap();
        assert_near(&[fit.x, fit.y, fit.z], &[side; 3], 1e-4);
    }
}

#[test]
fn an_offset_in_the_targets_changes_only_the_intercept() {
    geno! {
        struct Line;
        parameters Matrix X Vector y
        variables Vector w Scalar b
        min norm2(X*w + b - y)^2
    }
    // The columns are orthogonal to the residual (1, -1, -1, 1).
    let x = mat![[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]];
    for offset in [0.0, 1e9] {
        let y = [-2.0, 0.0, -2.0, 4.0].map(|y| y + offset);
        let fit = Line::new(&x, &y).unwrap().solve().unwrap();
        assert_near(&[fit.objective()], &[4.0], 1e-5);
    }
}

#[test]
fn an_offset_in_a_feature_never_gives_another_optimum() {
    geno! {
        struct Median;
        parameters Vector t, y
        variables Scalar w, b
        min norm1(w*t + b - y)
    }
    let mut random = Random::new(1);
    let y = Col::from_fn(100, |i| 0.5 * i as f64 + random.normal());
    // Some optimal line passes through two of the points.
    let through = |i: usize, j: usize| {
        let line = |k: usize| y[i] + (y[j] - y[i]) * (k as f64 - i as f64) / (j - i) as f64;
        (0..100).map(|k| (line(k) - y[k]).abs()).sum::<f64>()
    };
    let pairs = (0..100).flat_map(|j| (0..j).map(move |i| (i, j)));
    let least = pairs.fold(f64::INFINITY, |least, (i, j)| least.min(through(i, j)));
    for offset in [0.0, 1e4, 1e7, 1.7e9] {
        let t = Col::from_fn(100, |i| offset + i as f64);
        let options = Options::new().max_iterations(500);
        let fit = Median::new(&t, &y).unwrap().run(&options).unwrap();
        if offset < 1e5 || fit.report().status == Status::Optimal {
            assert_near(&[fit.objective()], &[least], 1e-4);
        }
    }
}

#[test]
fn a_budget_far_above_the_start() {
    geno! {
        struct Allocation;
        parameters Vector c
        variables Vector x
        min sum(c./x)
        st sum(x) <= 1e4; x >= 0
    }
    // At the optimum all c./x.^2 are equal.
    let c = Col::from_fn(1000, |i| 10f64.powf(i as f64 * 0.006 - 3.0));
    let roots: f64 = c.iter().map(|c| c.sqrt()).sum();
    let options = Options::new().max_iterations(2000);
    let fit = Allocation::new(&c).unwrap().solve_with(&options).unwrap();
    assert_near(&[fit.objective()], &[roots * roots / 1e4], 1e-5);
}

#[test]
fn a_huge_start_does_not_make_the_optimum_pass_for_zero() {
    geno! {
        struct Near;
        parameters Vector t Scalar total
        variables Vector x
        min norm2(x - t)^2 + sum((x - t).^4)
        st sum(x) >= total; x <= 1e30
    }
    for method in GENERAL {
        for (total, shift) in [(0.0, 0.0), (9.0, 1.0)] {
            let mut solver = Near::new(&[1.0, 2.0, 3.0], total).unwrap();
            solver.start_x(&[3e17, 1e18, 2e18]).unwrap();
            let fit = solver.solve_with(&with(method)).unwrap();
            assert_near(fit.x.iter(), &[1.0 + shift, 2.0 + shift, 3.0 + shift], 1e-5);
        }
    }
}

#[test]
fn a_constraint_that_the_data_meets_up_to_rounding() {
    geno! {
        struct Fair;
        parameters Matrix X Vector y, s
        variables Vector w
        min norm2(X*w - y)^2
        st s.T*(X*w) == 0
    }
    // The columns are centred, so every w has scores that add up to zero.
    let raw = Random::new(40).uniform_matrix(300, 3);
    let x = Mat::from_fn(300, 3, |i, j| raw[(i, j)] - raw.col(j).sum() / 300.0);
    let y = Col::from_fn(300, |i| x[(i, 0)] + 2.0 * x[(i, 1)] - x[(i, 2)]);
    for method in GENERAL {
        let fit = Fair::new(&x, &y, &[0.1; 300])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.w.iter(), &[1.0, 2.0, -1.0], 1e-5);
    }
}
