//! The choice of how to solve Newton's equations.

use geno_kernels::View;

use super::cg::ConjugateGradients;
use super::dense::DenseSystem;
use super::reuse::Reuse;
use super::sparse::SparseSystem;
use crate::cost;
use crate::error::Result;
use crate::model::Problem;
use crate::model::hessian::DenseCost;

/// The most unknowns of a dense system, which then takes half a gigabyte twice.
const LARGEST_DENSE: usize = 8000;
/// Data times a matrix variable has a Jacobian with an entry for each multiplication. Beyond this many it
/// has no sparse factors, and a look at it takes many times the data's memory.
const WIDEST: f64 = 1e7;
/// About the share of rows that change their piece in a step, as in quantile regressions.
const CHANGED_ROWS: f64 = 0.15;

/// How hard to try.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// What a factorization may cost, and what conjugate gradients may.
    pub direct: f64,
    pub iterative: f64,
    /// The reduction of the residual at which conjugate gradients may stop, once they have spent
    /// `least`.
    pub accuracy: f64,
    pub least: f64,
    /// A decrease too small to be worth finding exactly.
    pub negligible: f64,
    /// Whether a matrix that has only been corrected since an earlier point will do.
    pub may_reuse: bool,
    /// Whether a flat model may be damped more, which understates the decrease.
    pub may_damp: bool,
    /// Whether to use only the Gauss–Newton part of the Hessian, where that is at hand.
    pub gauss_newton: bool,
}

impl Effort {
    /// For the true Hessian at the point, with no shortcut that could understate the step.
    pub fn exact(direct: f64, iterative: f64, accuracy: f64) -> Self {
        Self {
            direct,
            iterative,
            accuracy,
            least: 0.0,
            negligible: 0.0,
            may_reuse: false,
            may_damp: false,
            gauss_newton: false,
        }
    }

    pub fn for_step(problem: &Problem<'_, '_>) -> Self {
        // Where factoring loses to this many products, the problem is easy or huge.
        let iterative = 2000.0 * problem.iteration_cost();
        // The last step need not go far beyond the tolerance (Kelley, 1995).
        let error = problem.point.error;
        let enough = if problem.merit.inputs.is_empty() {
            0.1 * problem.tolerance / error
        } else {
            0.0
        };
        // A race is reviewed only between steps, so none may take far longer than all before it.
        let most = match problem.monitor.next_review.is_finite() {
            true => problem.monitor.work.max(0.02 * iterative),
            false => iterative,
        };
        Self::exact(
            0.2 * iterative,
            iterative.min(most),
            error.sqrt().max(enough).clamp(1e-4, 0.1),
        )
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    Dense,
    Sparse,
    #[default]
    Iterative,
}

/// What the Hessian's structure allows.
#[derive(Clone, Copy)]
struct Survey {
    /// None if the dense Hessian takes a product for each column.
    dense: Option<DenseCost>,
    /// The least that a sparse form would cost, until it has been tried.
    sparse: Option<f64>,
}

impl Survey {
    /// Forming and factoring the dense Hessian of so many unknowns.
    fn dense_cost(&self, problem: &Problem<'_, '_>, size: usize) -> f64 {
        if size > LARGEST_DENSE {
            return f64::INFINITY;
        }
        let by_products = size as f64 * 1.5 * problem.iteration_cost();
        self.dense.map_or(by_products, |cost| cost.of(size)) + 2.0 * cost::cholesky(size)
    }
}

/// How many dense factorizations are worth their cost in a step that costs this much besides.
fn worthwhile_solves(besides: f64, size: usize) -> usize {
    ((3.0 * besides + 1e6) / cost::cholesky(size)).min(size as f64 + 20.0) as usize
}

/// The damped Hessian at a point, in the form that is cheapest to solve with.
#[derive(Default)]
pub(crate) struct System {
    kind: Kind,
    survey: Option<Survey>,
    dense: DenseSystem,
    sparse: Option<SparseSystem>,
    cg: Option<ConjugateGradients>,
    /// The cost of the last preparation with one solve.
    pub spent: f64,
    pub reuse: Reuse,
}

impl System {
    pub fn is_direct(&self) -> bool {
        self.kind != Kind::Iterative
    }

    /// Whether the last solve factored the whole Hessian.
    pub fn is_exact(&self) -> bool {
        self.kind == Kind::Sparse || (self.kind == Kind::Dense && self.dense.is_whole)
    }

    /// Uses only the Gauss–Newton part of the prepared Hessian, where it is at hand.
    pub fn simplify(&mut self) {
        self.dense.simplify();
    }

    /// The cost of a step by factorization, or infinity. Looking for a sparse one is itself work,
    /// and is done only if it and the step could come in under `budget`.
    pub fn direct_cost(&mut self, problem: &mut Problem<'_, '_>, budget: f64) -> Result<f64> {
        Ok(self.cheapest(problem, budget)?.1)
    }

    fn cheapest(&mut self, problem: &mut Problem<'_, '_>, budget: f64) -> Result<(Kind, f64)> {
        // Even a look at the Hessian takes some work for each row of each of its terms.
        let rows = problem.hessian_rows().max(problem.len());
        let is_out_of_reach = problem.merit.main.widest > WIDEST
            && 2.0 * cost::cholesky(DenseSystem::size(&problem.point)) > budget;
        if self.survey.is_none() && (budget < 40.0 * rows as f64 || is_out_of_reach) {
            return Ok((Kind::Iterative, f64::INFINITY));
        }
        // Ranks can add up only the dense form.
        let is_alone = !problem.device.ranks.are_several();
        let mut survey = match self.survey {
            Some(survey) => survey,
            None => match problem.hessian()? {
                Some(hessian) => Survey {
                    dense: Some(hessian.dense_cost()),
                    sparse: is_alone.then(|| cost::sparse_assembly(hessian.entries())),
                },
                None => Survey {
                    dense: None,
                    sparse: None,
                },
            },
        };
        let dense = survey.dense_cost(problem, DenseSystem::size(&problem.point));
        let limit = dense.min(budget);
        if survey.sparse.is_some_and(|least| least < limit) {
            survey.sparse = problem.hessian()?.map(|hessian| hessian.fill_cost());
            if survey.sparse.take_if(|least| *least < limit).is_some() {
                self.sparse = SparseSystem::new(problem, None)?;
            }
        }
        self.survey = Some(survey);
        Ok(match &self.sparse {
            Some(sparse) if sparse.cost() < dense => (Kind::Sparse, sparse.cost()),
            _ => (Kind::Dense, dense),
        })
    }

    /// Takes the Hessian at the point, perhaps leaving some of the `candidates` for a later step.
    /// Returns how many solves are worth their cost.
    pub fn prepare(
        &mut self,
        problem: &mut Problem<'_, '_>,
        candidates: View,
        effort: Effort,
    ) -> Result<usize> {
        self.reuse.begin(
            effort.may_reuse
                && self.reuse.lasts()
                && self.dense.covers(&problem.device.download(candidates)?),
        );
        if self.reuse.is_on {
            let size = problem.point.free_count;
            self.spent = cost::cholesky(size);
            return Ok(worthwhile_solves(problem.iteration_cost(), size));
        }
        let (kind, cost) = self.cheapest(problem, effort.direct)?;
        (self.kind, self.spent) = (
            if cost <= effort.direct {
                kind
            } else {
                Kind::Iterative
            },
            cost,
        );
        match (self.kind, &mut self.sparse) {
            (Kind::Dense, _) => {
                if effort.may_reuse {
                    let step = problem.iteration_cost() + 2.0 * cost::cholesky(problem.len());
                    self.reuse.grant(cost, step);
                }
                let is_hardly_dearer = |survey: Survey| {
                    survey.dense.is_some() && survey.dense_cost(problem, problem.len()) < 1.5 * cost
                };
                let takes_all = self.reuse.lasts() && self.survey.is_some_and(is_hardly_dearer);
                let size = self.dense.prepare(problem, candidates, takes_all)?;
                // Of a function made of pieces, only the rows that have changed their piece are read.
                let share = if problem.merit.formulation.is_piecewise {
                    CHANGED_ROWS
                } else {
                    1.0
                };
                problem.monitor.work += self
                    .survey
                    .and_then(|survey| survey.dense)
                    .map_or(0.0, |cost| share * cost.of(size));
                return Ok(worthwhile_solves(cost + problem.iteration_cost(), size));
            }
            (Kind::Sparse, sparse) => {
                *sparse = SparseSystem::new(problem, sparse.take())?;
                if sparse.is_some() {
                    return Ok(10);
                }
            }
            _ => {}
        }
        self.kind = Kind::Iterative;
        self.iterative(problem)?.prepare(problem, effort)?;
        Ok(3)
    }

    /// The smooth gradient at the point, if [`learn`](Self::learn) will have a use for it.
    pub fn remember(&self, problem: &mut Problem<'_, '_>) -> Result<Option<Vec<f64>>> {
        self.reuse
            .lasts()
            .then(|| problem.device.download(problem.merit.gradient))
            .transpose()
    }

    /// Corrects the matrix by the way from the point, with that gradient, to the last evaluation.
    pub fn learn(&mut self, problem: &mut Problem<'_, '_>, gradient: &[f64]) -> Result<()> {
        let start = problem.device.download(problem.point.x)?;
        let mut step = problem.device.download(problem.merit.x)?;
        let mut change = problem.device.download(problem.merit.gradient)?;
        for k in 0..step.len() {
            (step[k], change[k]) = (step[k] - start[k], change[k] - gradient[k]);
        }
        if !self.dense.learn(&step, &change, problem.device.threads) {
            self.reuse.end();
        }
        Ok(())
    }

    pub fn iterative(&mut self, problem: &mut Problem<'_, '_>) -> Result<&mut ConjugateGradients> {
        let cg = self
            .cg
            .take()
            .map_or_else(|| ConjugateGradients::new(problem), Ok)?;
        Ok(self.cg.insert(cg))
    }

    /// Solves `(H + damping * preconditioner) out = -gradient` on the face, and sets the rest to zero.
    /// The damping is raised as far as is needed to make the matrix positive definite.
    pub fn solve(
        &mut self,
        problem: &mut Problem<'_, '_>,
        face: View,
        gradient: View,
        damping: &mut f64,
        out: View,
    ) -> Result<()> {
        if self.kind == Kind::Iterative {
            return self
                .iterative(problem)?
                .solve(problem, face, gradient, *damping, out)
                .map(drop);
        }
        let (face, threads) = (problem.device.download(face)?, problem.device.threads);
        problem.monitor.work += match self.kind {
            Kind::Sparse => self.spent,
            _ => cost::cholesky(face.iter().sum::<f64>() as usize),
        };
        while !match &mut self.sparse {
            Some(sparse) if self.kind == Kind::Sparse => sparse.factor(&face, *damping, threads)?,
            _ => self.dense.factor(problem.device, &face, *damping)?,
        } {
            *damping = if *damping < 1e-5 {
                (30.0 * *damping).max(1e-13)
            } else {
                4.0 * *damping
            };
            if *damping > 1e30 || problem.monitor.is_out_of_time() {
                problem.device.copy(0.0, out);
                self.kind = Kind::Iterative;
                self.reuse.end();
                return Ok(());
            }
        }
        self.substitute(problem, gradient, out, true)
    }

    /// Solves the last system again, undamped, for another gradient.
    pub fn solve_again(
        &mut self,
        problem: &mut Problem<'_, '_>,
        face: View,
        gradient: View,
        out: View,
    ) -> Result<()> {
        match self.kind {
            Kind::Iterative => self.solve(problem, face, gradient, &mut 0.0, out),
            _ => self.substitute(problem, gradient, out, false),
        }
    }

    fn substitute(
        &mut self,
        problem: &mut Problem<'_, '_>,
        gradient: View,
        out: View,
        refines: bool,
    ) -> Result<()> {
        problem.monitor.has_factored |= self.kind == Kind::Sparse || self.dense.is_on_host();
        let mut vector = problem.device.download(gradient)?;
        vector.iter_mut().for_each(|entry| *entry = -*entry);
        match &mut self.sparse {
            Some(sparse) if self.kind == Kind::Sparse => sparse.solve(&mut vector, refines),
            _ => self.dense.solve(problem.device, &mut vector)?,
        }
        problem.device.backend.write(out, &vector);
        Ok(())
    }

    /// `out = (H + damping * preconditioner) * vector`, on the candidates.
    pub fn multiply(
        &mut self,
        problem: &mut Problem<'_, '_>,
        vector: View,
        damping: f64,
        out: View,
    ) -> Result<()> {
        if self.kind == Kind::Iterative {
            return ConjugateGradients::multiply(problem, vector, damping, out);
        }
        let vector = problem.device.download(vector)?;
        let image = match &self.sparse {
            Some(sparse) if self.kind == Kind::Sparse => sparse.multiply(&vector, damping),
            _ => self
                .dense
                .multiply(&vector, damping, problem.device.threads),
        };
        problem.device.backend.write(out, &image);
        Ok(())
    }
}
