//! Random convex problems that are built around a known solution and its multipliers.

use geno::faer::{Col, Mat};
use geno::{Method, Status, geno};
use geno_support::Random;

use crate::{GENERAL, QUADRATIC, assert_near, entries, times, transposed_times, with};

geno! {
    pub struct Program;
    parameters Matrix P symmetric Vector q Matrix E Vector e Matrix G Vector g, l, u
    variables Vector x
    min 0.5*x.T*P*x + q.T*x
    st
        equal: E*x == e
        below: G*x <= g
        within: l <= x <= u
}

geno! {
    struct Smooth;
    parameters Matrix P symmetric Vector q Matrix E Vector e Matrix G Vector g, l, u
    variables Vector x
    max -0.5*x.T*P*x - q.T*x - sum(exp(x))
    st
        equal: E*x == e
        below: -g <= -G*x
        within: l <= x <= u
}

pub struct Planted {
    pub p: Mat<f64>,
    pub q: Col<f64>,
    pub equal: (Mat<f64>, Col<f64>),
    pub below: (Mat<f64>, Col<f64>),
    pub lower: Col<f64>,
    pub upper: Col<f64>,
    pub x: Col<f64>,
    /// For `equal`, `below` and `within`.
    pub duals: [Col<f64>; 3],
}

impl Planted {
    /// `P` has eigenvalues from 1 down to `1 / condition`. Half of the `rows` inequalities and a
    /// third of the bounds are active.
    pub fn new(seed: u64, len: usize, rows: usize, condition: f64) -> Self {
        let mut random = Random::new(seed);
        let mut basis: Vec<Col<f64>> = Vec::new();
        for _ in 0..len {
            let mut vector = random.normal_vector(len, 1.0);
            for other in basis.iter().chain(&basis) {
                let overlap: f64 = (0..len).map(|i| other[i] * vector[i]).sum();
                (0..len).for_each(|i| vector[i] -= overlap * other[i]);
            }
            let size = vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            basis.push(Col::from_fn(len, |i| vector[i] / size));
        }
        let values: Vec<f64> = (0..len)
            .map(|k| condition.powf(-(k as f64) / (len - 1) as f64))
            .collect();
        let p = Mat::from_fn(len, len, |i, j| {
            (0..len)
                .map(|k| values[k] * (basis[k][i] * basis[k][j]))
                .sum()
        });
        let (x, equal, below) = (
            random.normal_vector(len, 1.0),
            random.normal_matrix(rows / 2, len, 1.0),
            random.normal_matrix(rows, len, 1.0),
        );
        let mut positive = || 0.1 + random.normal().abs();
        let duals = [
            Col::from_fn(rows / 2, |i| {
                positive() * if i % 2 == 0 { 1.0 } else { -1.0 }
            }),
            Col::from_fn(rows, |i| if i % 2 == 0 { positive() } else { 0.0 }),
            Col::from_fn(len, |j| [-positive(), positive(), 0.0][(j % 6).min(2)]),
        ];
        let room = |j: usize, side: f64| {
            if duals[2][j] * side > 0.0 {
                0.0
            } else if j.is_multiple_of(2) {
                3.0
            } else {
                f64::INFINITY
            }
        };
        let (lower, upper) = (
            Col::from_fn(len, |j| x[j] - room(j, -1.0)),
            Col::from_fn(len, |j| x[j] + room(j, 1.0)),
        );
        let pulls = [
            times(&p, &x),
            transposed_times(&equal, &duals[0]),
            transposed_times(&below, &duals[1]),
            duals[2].clone(),
        ];
        let q = Col::from_fn(len, |j| -pulls.iter().map(|pull| pull[j]).sum::<f64>());
        let (e, g) = (times(&equal, &x), times(&below, &x));
        let g = Col::from_fn(rows, |i| g[i] + (i % 2) as f64);
        Self {
            p,
            q,
            equal: (equal, e),
            below: (below, g),
            lower,
            upper,
            x,
            duals,
        }
    }

    pub fn program(&self) -> Program<'_> {
        let Self {
            p,
            q,
            equal,
            below,
            lower,
            upper,
            ..
        } = self;
        Program::new(p, q, &equal.0, &equal.1, &below.0, &below.1, lower, upper).unwrap()
    }

    #[track_caller]
    pub fn check(&self, x: &Col<f64>, duals: [&Col<f64>; 3]) {
        assert_near(x.iter(), &entries(&self.x), 1e-4);
        assert_near(
            duals.into_iter().flat_map(Col::iter),
            &self.duals.iter().flat_map(entries).collect::<Vec<_>>(),
            1e-4,
        );
    }
}

#[test]
fn optimal_is_never_wrong_and_auto_always_gets_there() {
    for seed in 0..15 {
        let (len, rows) = (
            [8, 30, 60][seed as usize % 3],
            [0, 2, 4, 4, 2][seed as usize % 5],
        );
        let planted = Planted::new(seed, len, rows, 10f64.powi(2 * (seed as i32 % 5)));
        for method in QUADRATIC {
            let fit = planted
                .program()
                .run(&with(method).max_iterations(3000))
                .unwrap();
            let status = fit.report().status;
            println!("seed {seed}: {}", fit.report());
            if status == Status::Optimal {
                planted.check(
                    &fit.x,
                    [fit.dual_equal(), fit.dual_below(), fit.dual_within()],
                );
            } else {
                assert!(matches!(status, Status::IterationLimit | Status::Stalled));
                assert!(!matches!(method, Method::Auto | Method::Newton));
            }
        }
    }
}

#[test]
fn duals_keep_their_signs_for_a_maximum_that_is_not_quadratic() {
    for seed in 0..6 {
        let planted = Planted::new(seed, 20, 4, 1e8);
        let Planted {
            p,
            q,
            equal,
            below,
            lower,
            upper,
            x,
            ..
        } = &planted;
        let q = Col::from_fn(20, |j| q[j] - x[j].exp());
        for method in GENERAL {
            let mut solver =
                Smooth::new(p, &q, &equal.0, &equal.1, &below.0, &below.1, lower, upper).unwrap();
            let fit = solver.solve_with(&with(method)).unwrap();
            planted.check(
                &fit.x,
                [fit.dual_equal(), fit.dual_below(), fit.dual_within()],
            );
        }
    }
}
