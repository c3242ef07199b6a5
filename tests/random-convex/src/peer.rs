//! Solves a problem's conic form with Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::model::Problem;
use crate::model::atom::Atom;
use crate::model::conic::{Cone, Conic};
use crate::model::convex::Row;

/// Clarabel's last point and, if it converged, its lower bound. It sees the objective divided by
/// `scale`, and the unknowns by their `units`.
pub fn solve(
    problem: &Problem,
    guess: &[f64],
    units: &[f64],
    scale: f64,
) -> Option<(Vec<f64>, Option<f64>)> {
    let mut conic = Conic {
        unknowns: problem.units.len(),
        blocks: Vec::new(),
        guess: guess.to_vec(),
    };
    // Squares are more accurate in the quadratic objective than in cones.
    let (mut cost, mut curvatures) = (problem.objective.affine.clone(), Vec::new());
    for (weight, atom) in &problem.objective.atoms {
        if let Atom::Square(u) = atom {
            curvatures.push((conic.unknowns, 2.0 * weight / scale));
            let copy = conic.new_unknown();
            conic.require(Cone::Zero, [copy - u]);
        } else {
            cost = cost + &atom.epigraph(&mut conic)? * *weight;
        }
    }
    for row in &problem.rows {
        let (cone, slack) = match row {
            Row::Zero(f) => (Cone::Zero, f.clone()),
            Row::Nonpositive(f) => (Cone::Nonnegative, -&f.epigraph(&mut conic)?),
        };
        conic.require(cone, [slack]);
    }

    // Clarabel gets each unknown in its own unit, which geno has to find for itself.
    let n = conic.unknowns;
    let mut units = units.to_vec();
    units.resize(n, 1.0);
    let q: Vec<_> = cost
        .dense(n)
        .iter()
        .zip(&units)
        .map(|(c, unit)| c * unit / scale)
        .collect();
    let slacks: Vec<_> = conic.blocks.iter().flat_map(|(_, block)| block).collect();
    let entries = slacks.iter().enumerate().flat_map(|(i, slack)| {
        let units = &units;
        slack
            .coefficients
            .iter()
            .map(move |&(j, a)| (i, j, -a * units[j]))
    });
    let a = sparse(slacks.len(), n, entries);
    let b: Vec<_> = slacks.iter().map(|slack| slack.constant).collect();
    let p = sparse(n, n, curvatures.into_iter().map(|(j, value)| (j, j, value)));
    let cones: Vec<_> = conic
        .blocks
        .iter()
        .map(|(cone, block)| supported(*cone, block.len()))
        .collect();
    let settings = DefaultSettings {
        verbose: false,
        tol_feas: 1e-10,
        tol_gap_abs: 1e-9,
        tol_gap_rel: 1e-9,
        ..DefaultSettings::default()
    };
    let mut solver = DefaultSolver::new(&p, &q, &a, &b, &cones, settings).ok()?;
    solver.solve();

    let solution = solver.solution;
    let converged = matches!(
        solution.status,
        SolverStatus::Solved | SolverStatus::AlmostSolved
    );
    let point = solution.x.iter().zip(&units).map(|(x, unit)| x * unit);
    Some((
        point.collect(),
        converged.then_some(scale * solution.obj_val_dual + cost.constant),
    ))
}

fn sparse(
    rows: usize,
    cols: usize,
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> CscMatrix {
    let (i, j, values) = entries.collect();
    CscMatrix::new_from_triplets(rows, cols, i, j, values)
}

fn supported(cone: Cone, len: usize) -> SupportedConeT<f64> {
    match cone {
        Cone::Zero => SupportedConeT::ZeroConeT(len),
        Cone::Nonnegative => SupportedConeT::NonnegativeConeT(len),
        Cone::SecondOrder => SupportedConeT::SecondOrderConeT(len),
        Cone::Exponential => SupportedConeT::ExponentialConeT(),
        Cone::Power(exponent) => SupportedConeT::PowerConeT(exponent),
    }
}
