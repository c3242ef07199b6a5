//! Convexity and signs, by the rules of composition.

use crate::{
    Binary, Degree, Domain, Graph, Id, Interval, Largest, Model, Op, Program, Side, Spectral, Unary,
};

/// What is known of every entry of a value. Zero has both signs, and an affine value both
/// curvatures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Traits {
    /// No entry is negative.
    nonnegative: bool,
    /// No entry is positive.
    nonpositive: bool,
    /// Every entry is convex in the variables.
    convex: bool,
    /// Every entry is concave in the variables.
    concave: bool,
}

impl Traits {
    const AFFINE: Self = Self {
        nonnegative: false,
        nonpositive: false,
        convex: true,
        concave: true,
    };

    fn is_affine(self) -> bool {
        self.convex && self.concave
    }

    fn negated(self) -> Self {
        Self {
            nonnegative: self.nonpositive,
            nonpositive: self.nonnegative,
            convex: self.concave,
            concave: self.convex,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            nonnegative: self.nonnegative && other.nonnegative,
            nonpositive: self.nonpositive && other.nonpositive,
            convex: self.convex && other.convex,
            concave: self.concave && other.concave,
        }
    }

    fn weighted(self, weight: Self) -> Self {
        if weight.nonnegative {
            self
        } else if weight.nonpositive {
            self.negated()
        } else if self.is_affine() {
            Self::AFFINE
        } else {
            Self::default()
        }
    }

    /// A convex, non-negative function of this value.
    fn under_convex(self, rises: bool, falls: bool) -> Self {
        let convex = self.is_affine() || (rises && self.convex) || (falls && self.concave);
        Self {
            nonnegative: true,
            convex,
            ..Self::default()
        }
    }

    /// A convex function that falls left of zero and rises right of it.
    fn under_even(self) -> Self {
        self.under_convex(self.nonnegative, self.nonpositive)
    }
}

/// What the rules of composition prove to be convex.
#[derive(Clone, Copy, Debug)]
pub struct Convexity {
    /// The whole problem.
    pub problem: bool,
    /// Its feasible set.
    pub feasible_set: bool,
    /// The problem, if its products of two affine expressions are left out.
    pub but_for_quadratics: bool,
    /// The problem, and also its lifted form with each tie as an inequality. It is not tried for a conic one.
    pub lifting: bool,
    /// Whether what is minimised, with its constant, is never negative.
    pub is_nonnegative: bool,
}

impl Program {
    /// What is convex, given what is known of each parameter.
    pub fn convexity(&self, parameter: impl Fn(usize) -> Interval) -> Convexity {
        let parameters: Vec<Interval> = (0..self.model.parameters.len()).map(parameter).collect();
        let (objective, feasible_set) = self.prove(&parameters, false);
        let problem = feasible_set && objective.convex;
        Convexity {
            problem,
            feasible_set,
            but_for_quadratics: problem
                || matches!(
                    self.prove(&parameters, true),
                    (Traits { convex: true, .. }, true)
                ),
            lifting: problem && self.is_lifting_convex(&parameters),
            is_nonnegative: objective.nonnegative,
        }
    }

    fn is_lifting_convex(&self, parameters: &[Interval]) -> bool {
        let Some(lifting) = self.lifting.as_ref().filter(|lifting| !lifting.is_conic) else {
            return false;
        };
        let (graph, split) = (&self.model.graph, &lifting.split);
        let rows = lifting.blocks.iter().zip(&split.terms);
        let mut rows = rows.filter(|(block, _)| !block.is_linear);
        let roots = rows.clone().map(|(_, term)| term.argument);
        let table = self.traits(roots.chain([split.objective]), parameters, false);
        table[split.objective.index()].convex
            && rows.all(|(block, term)| {
                let traits = table[term.argument.index()];
                let is_open_below = graph.is(block.limits[0], f64::NEG_INFINITY);
                let is_open_above = block.is_tie || graph.is(block.limits[1], f64::INFINITY);
                // The rows of a cone are open on both sides.
                match (is_open_below, is_open_above) {
                    (true, false) => traits.convex,
                    (false, true) => traits.concave,
                    _ => traits.is_affine(),
                }
            })
    }

    /// For a lifted unknown, the variable that it stands for, if any, and its domain.
    fn unlifted(&self, id: Id) -> (Id, Domain) {
        let found = self.lifting.as_ref().and_then(|lifting| {
            let k = lifting.split.unknowns.iter().position(|u| u.value == id)?;
            let variable = self.primal.unknowns.get(k).map_or(id, |u| u.value);
            Some((variable, lifting.domains[k]))
        });
        found.unwrap_or((id, Domain::Free))
    }

    /// A table with what is known of the roots and of all they depend on.
    fn traits(
        &self,
        roots: impl Iterator<Item = Id>,
        parameters: &[Interval],
        skips_quadratics: bool,
    ) -> Vec<Traits> {
        let model = &self.model;
        let degrees = model.graph.degrees([model.objective]);
        let mut table = vec![Traits::default(); model.graph.len()];
        let mut intervals = vec![Interval::ANY; model.graph.len()];
        let bounds = self
            .conditions
            .iter()
            .filter(|condition| condition.variable.is_some());
        let lower_bounds = || {
            bounds
                .clone()
                .flat_map(|condition| {
                    condition
                        .limits
                        .iter()
                        .map(|limit| (condition.expression, limit))
                })
                .filter(|pair| pair.1.side != Side::Upper)
        };
        let limits = model
            .graph
            .ancestors(lower_bounds().map(|pair| pair.1.value));
        for id in limits.into_iter().chain(model.graph.ancestors(roots)) {
            let interval = match model.graph.op(id) {
                Op::Parameter(_) if model.graph.is_indicator(id) => Interval::NONNEGATIVE,
                Op::Parameter(position) => parameters[position],
                op => Interval::of(op, |operand| intervals[operand.index()]),
            };
            intervals[id.index()] = interval;
            let mut traits = match model.graph.op(id) {
                // Bounds hold at every point that is evaluated.
                Op::Variable(_) => {
                    let (variable, domain) = self.unlifted(id);
                    Traits {
                        nonnegative: matches!(domain, Domain::Nonnegative | Domain::Positive)
                            || lower_bounds().any(|(bounded, limit)| {
                                bounded == variable && table[limit.value.index()].nonnegative
                            }),
                        ..Traits::AFFINE
                    }
                }
                _ if skips_quadratics && degrees[id.index()] == Degree::Quadratic => Traits::AFFINE,
                _ => derive(model, id, &table),
            };
            if !model.graph.varies(id) {
                (traits.convex, traits.concave) = (true, true);
                traits.nonnegative |= interval.0 >= 0.0;
                traits.nonpositive |= interval.1 <= 0.0;
            }
            table[id.index()] = traits;
        }
        table
    }

    /// What is known of the function that is minimised, and whether the feasible set is convex.
    fn prove(&self, parameters: &[Interval], skips_quadratics: bool) -> (Traits, bool) {
        let model = &self.model;
        let expressions = self.conditions.iter().map(|condition| condition.expression);
        let roots = expressions.chain([model.objective]);
        let table = self.traits(roots, parameters, skips_quadratics);
        // A factored variable makes the problem that is solved non-convex.
        let feasible_set = (0..model.variables.len()).all(|k| !model.is_factored(k))
            && self.conditions.iter().all(|condition| {
                let traits = table[condition.expression.index()];
                condition.limits.iter().all(|limit| match limit.side {
                    Side::Lower => traits.concave,
                    Side::Upper => traits.convex,
                    Side::Both => traits.is_affine(),
                })
            });
        let objective = table[model.objective.index()];
        (
            if model.maximize {
                objective.negated()
            } else {
                objective
            },
            feasible_set,
        )
    }
}

fn derive(model: &Model, id: Id, table: &[Traits]) -> Traits {
    let graph = &model.graph;
    let of = |id: Id| table[id.index()];
    let concave = |concave| Traits {
        concave,
        ..Traits::default()
    };
    if let Some(traits) = special_form(model, id, table) {
        return traits;
    }
    match graph.op(id) {
        Op::Unary(Unary::Detach, _) => Traits::AFFINE,
        Op::Binary(Binary::Less | Binary::LessEqual, ..) => Traits {
            nonnegative: true,
            ..Traits::default()
        },
        Op::Spectral(Spectral::Support, set, a) => Traits {
            nonnegative: !set.is_symmetric(),
            convex: of(a).is_affine(),
            ..Traits::default()
        },
        Op::Unary(Unary::Square | Unary::Abs, a) => of(a).under_even(),
        Op::Unary(Unary::Exp | Unary::Softplus, a) => of(a).under_convex(true, false),
        Op::Unary(Unary::Nonnegative, a) => Traits {
            nonnegative: true,
            nonpositive: false,
            convex: of(a).is_affine(),
            concave: of(a).concave,
        },
        Op::Largest(Largest::Sum, a, _) => Traits {
            concave: false,
            ..of(a)
        },
        Op::Unary(Unary::Expm1, a) => Traits {
            nonnegative: of(a).nonnegative,
            ..of(a).under_convex(true, false)
        },
        Op::Unary(Unary::Log1p, a) => Traits {
            nonnegative: of(a).nonnegative,
            ..concave(of(a).concave)
        },
        Op::Unary(Unary::LogNormCdf, a) => Traits {
            nonpositive: true,
            ..concave(of(a).concave)
        },
        Op::Unary(Unary::NormCdf, _) => Traits {
            nonnegative: true,
            ..Traits::default()
        },
        Op::Unary(Unary::XLogX | Unary::Lgamma, a) => Traits {
            convex: of(a).is_affine(),
            ..Traits::default()
        },
        Op::Unary(Unary::Sqrt, a) => Traits {
            nonnegative: true,
            ..concave(of(a).concave)
        },
        Op::Unary(Unary::Log, a) => concave(of(a).concave),
        // The matrix is taken to stay symmetric and positive definite.
        Op::LogDet(a) => concave(of(a).is_affine()),
        Op::Binary(Binary::Add, a, b) => of(a).plus(of(b)),
        Op::Binary(Binary::Sub, a, b) => of(a).plus(of(b).negated()),
        Op::Binary(Binary::Mul, a, b) | Op::Product(a, b) | Op::Sampled(_, a, b)
            if !graph.varies(a) =>
        {
            of(b).weighted(of(a))
        }
        Op::Binary(Binary::Mul | Binary::Div, a, b) | Op::Product(a, b) | Op::Sampled(_, a, b)
            if !graph.varies(b) =>
        {
            of(a).weighted(of(b))
        }
        Op::Binary(Binary::Div, a, b) if !graph.varies(a) && of(b).nonnegative => {
            of(b).under_convex(false, true).weighted(of(a))
        }
        Op::Solve(a, b) if !graph.varies(a) => of(b).weighted(Traits::AFFINE),
        Op::Binary(Binary::Max, a, b) => {
            let nonnegative = of(a).nonnegative || of(b).nonnegative;
            Traits {
                nonnegative,
                concave: false,
                ..of(a).plus(of(b))
            }
        }
        Op::Binary(Binary::Min, a, b) => {
            let nonpositive = of(a).nonpositive || of(b).nonpositive;
            Traits {
                nonpositive,
                convex: false,
                ..of(a).plus(of(b))
            }
        }
        Op::Binary(Binary::Pow, a, b) => match graph.literal(b) {
            Some(power) if power > 1.0 && (power % 2.0 == 0.0 || of(a).nonnegative) => {
                of(a).under_even()
            }
            // A power that is no whole number is defined only from zero on.
            Some(power) if power > 1.0 && power.fract() != 0.0 => of(a).under_convex(false, false),
            Some(power) if (0.0..1.0).contains(&power) => Traits {
                nonnegative: true,
                ..concave(of(a).concave)
            },
            Some(power) if power < 0.0 && (power.fract() != 0.0 || of(a).nonnegative) => {
                of(a).under_convex(false, true)
            }
            _ => Traits::default(),
        },
        Op::Max(a) | Op::GroupMax(a, _) => Traits {
            concave: false,
            ..of(a)
        },
        op => op.rearranged().map_or(Traits::default(), of),
    }
}

/// Convex functions that are made of parts which the rules do not see through.
fn special_form(model: &Model, id: Id, table: &[Traits]) -> Option<Traits> {
    let graph = &model.graph;
    let of = |id: Id| table[id.index()];
    let concave = |a: Id| Traits {
        nonnegative: true,
        concave: of(a).concave,
        ..Traits::default()
    };
    let (nonnegative, convex) = match graph.op(id) {
        // A geometric mean.
        Op::Unary(Unary::Exp, mean) => {
            let known = graph.mean_logarithms.iter().find(|pair| pair.0 == mean);
            return known.map(|pair| concave(pair.1));
        }
        Op::Binary(Binary::Pow, ..) => match graph.powers_within(id)? {
            (z, 1.0..) => (true, of(z).nonnegative && of(z).convex),
            (z, _) => return of(z).nonnegative.then(|| concave(z)),
        },
        // The 1/2-norm, whose powers have normal forms of their own.
        Op::Unary(Unary::Square, total) => match graph.op(graph.summands(total)?) {
            Op::Unary(Unary::Sqrt, z) if of(z).concave && graph.varies(z) => {
                return Some(concave(z));
            }
            _ => return None,
        },
        // A norm.
        Op::Unary(Unary::Sqrt, total) => {
            let parts = graph.squares_within(total)?;
            (
                true,
                parts
                    .iter()
                    .all(|part| of(part.argument).under_even().convex),
            )
        }
        Op::Unary(Unary::Log, total) => (false, of(summed_exponent(graph, total, table)?).convex),
        Op::Binary(Binary::Mul, a, b) => {
            return perspective(model, [a, b], table).or_else(|| perspective(model, [b, a], table));
        }
        Op::Binary(Binary::Div, a, b)
            if graph.varies(a) && graph.varies(b) && of(b).nonnegative && of(b).concave =>
        {
            (
                true,
                graph
                    .squares_within(a)?
                    .iter()
                    .all(|part| of(part.argument).under_even().convex),
            )
        }
        Op::Select(..) => {
            let (z, delta) = graph.huber_arguments(id)?;
            (
                of(delta).nonnegative,
                of(delta).nonnegative && of(z).is_affine(),
            )
        }
        Op::Sum(terms) => (true, of(psd_form_argument(model, terms)?).is_affine()),
        _ => return None,
    };
    Some(Traits {
        nonnegative,
        convex,
        ..Traits::default()
    })
}

/// The `z` of `sum(exp(z))`, or of `exp(z)` times weights that are not negative.
fn summed_exponent(graph: &Graph, total: Id, table: &[Traits]) -> Option<Id> {
    let is_weight = |id: Id| !graph.varies(id) && table[id.index()].nonnegative;
    match graph.op(total) {
        Op::Sum(terms) | Op::Transpose(terms) | Op::Cumsum(terms, _) => {
            summed_exponent(graph, terms, table)
        }
        Op::Unary(Unary::Exp, z) => Some(z),
        Op::Product(a, b) | Op::Binary(Binary::Mul, a, b) if is_weight(a) => {
            summed_exponent(graph, b, table)
        }
        Op::Product(a, b) if is_weight(b) => summed_exponent(graph, a, table),
        _ => None,
    }
}

/// `w .* f(z ./ w)` has the curvature of `f`, for an affine `z` and an affine `w` that is not negative.
fn perspective(model: &Model, [w, term]: [Id; 2], table: &[Traits]) -> Option<Traits> {
    let graph = &model.graph;
    graph
        .perspective_scale(w)
        .filter(|_| table[w.index()].nonnegative && table[w.index()].is_affine())?;
    let mut inner = table.to_vec();
    for id in graph.differentiable([term]) {
        inner[id.index()] = match graph.op(id) {
            Op::Binary(Binary::Div, z, divisor) if divisor == w && table[z.index()].is_affine() => {
                Traits::AFFINE
            }
            Op::Variable(_) => Traits::default(),

            _ => derive(model, id, &inner),
        };
    }
    Some(Traits {
        nonnegative: false,
        nonpositive: false,
        ..inner[term.index()]
    })
}

/// The `x` of `x .* (P*x)`, where `P` is a parameter declared `psd`.
fn psd_form_argument(model: &Model, terms: Id) -> Option<Id> {
    let graph = &model.graph;
    let Op::Binary(Binary::Mul, x, image) = graph.op(terms) else {
        return None;
    };
    let Op::Product(matrix, right) = graph.op(image) else {
        return None;
    };
    let is_psd = matches!(graph.op(matrix), Op::Parameter(k) if model.parameters[k].psd);
    (is_psd && right == x).then_some(x)
}
