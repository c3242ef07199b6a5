//! What can be told about an expression without evaluating it: its degree and its convexity.

use crate::{Binary, Graph, Id, Model, Op, Program, Side, Unary};

/// How an expression depends on the variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Degree {
    /// Not at all.
    Constant,
    /// Linearly, with an offset.
    Affine,
    /// As a polynomial of degree two.
    Quadratic,
    /// In any other way.
    General,
}

impl Degree {
    fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Constant, degree) | (degree, Self::Constant) => degree,
            (Self::Affine, Self::Affine) => Self::Quadratic,
            _ => Self::General,
        }
    }
}

impl Graph {
    /// The degree of a node.
    pub fn degree(&self, id: Id) -> Degree {
        self.degrees([id])[id.index()]
    }

    /// A table that holds the degree of the roots and of all they depend on.
    pub fn degrees(&self, roots: impl IntoIterator<Item = Id>) -> Vec<Degree> {
        self.degrees_in(roots, |_| false)
    }

    /// The same, with the nodes for which `is_variable` holds taken as variables too.
    pub fn degrees_in(
        &self,
        roots: impl IntoIterator<Item = Id>,
        is_variable: impl Fn(Id) -> bool,
    ) -> Vec<Degree> {
        let mut degrees = vec![Degree::Constant; self.len()];
        for id in self.ancestors_until(roots, |id| !self.varies(id)) {
            let of = |id: Id| degrees[id.index()];
            degrees[id.index()] = match self.op(id) {
                _ if is_variable(id) => Degree::Affine,
                Op::Variable(_) => Degree::Affine,
                Op::Unary(Unary::Square, a) => of(a).times(of(a)),
                Op::Binary(Binary::Add | Binary::Sub, a, b) => of(a).max(of(b)),
                Op::Binary(Binary::Mul, a, b) | Op::Product(a, b) => of(a).times(of(b)),
                Op::Binary(Binary::Div, a, constant) | Op::Solve(constant, a)
                    if !self.varies(constant) =>
                {
                    of(a)
                }
                op => op.rearranged().map_or(Degree::General, of),
            };
        }
        degrees
    }

    /// Whether a node holds a function with an asymptote, and so may near a limit that it never
    /// attains. Polynomials, pieces of them, norms and entropies cannot.
    pub fn can_level_off(&self, root: Id) -> bool {
        self.differentiable([root])
            .into_iter()
            .any(|id| match self.op(id) {
                Op::Unary(Unary::Sqrt, total) => self
                    .squares_within(total)
                    .is_none_or(|parts| parts.iter().any(|part| !self.varies(part.argument))),
                Op::Unary(function, _) => matches!(
                    function,
                    Unary::Exp
                        | Unary::Log
                        | Unary::Softplus
                        | Unary::Sigmoid
                        | Unary::Tanh
                        | Unary::Atan
                ),
                Op::Binary(Binary::Pow, _, power) => {
                    self.literal(power).is_none_or(|power| power < 1.0)
                }
                Op::Binary(Binary::Div, _, divisor) | Op::Solve(divisor, _) => self.varies(divisor),
                op => matches!(op, Op::LogDet(_)),
            })
    }
}

/// What is known of every entry of a value. Zero has both signs, and an affine value both
/// curvatures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traits {
    /// No entry is negative.
    pub nonnegative: bool,
    /// No entry is positive.
    pub nonpositive: bool,
    /// Every entry is convex in the variables.
    pub convex: bool,
    /// Every entry is concave in the variables.
    pub concave: bool,
}

impl Traits {
    const AFFINE: Self = Self {
        nonnegative: false,
        nonpositive: false,
        convex: true,
        concave: true,
    };

    /// A constant with entries between these two.
    pub fn between(least: f64, largest: f64) -> Self {
        Self {
            nonnegative: least >= 0.0,
            nonpositive: largest <= 0.0,
            ..Self::AFFINE
        }
    }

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
    /// Whether what is minimised, with its constant, is never negative.
    pub is_nonnegative: bool,
}

impl Program {
    /// What is convex, given what is known of each parameter.
    pub fn convexity(&self, parameter: impl Fn(usize) -> Traits) -> Convexity {
        let parameters: Vec<Traits> = (0..self.model.parameters.len()).map(parameter).collect();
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
            is_nonnegative: objective.nonnegative,
        }
    }

    /// What is known of the function that is minimised, and whether the feasible set is convex.
    fn prove(&self, parameters: &[Traits], skips_quadratics: bool) -> (Traits, bool) {
        let model = &self.model;
        let expressions = self.conditions.iter().map(|condition| condition.expression);
        let degrees = model.graph.degrees([model.objective]);
        let mut table = vec![Traits::default(); model.graph.len()];
        for id in model.graph.ancestors(expressions.chain([model.objective])) {
            let mut traits = match model.graph.op(id) {
                Op::Parameter(position) => parameters[position],
                _ if skips_quadratics && degrees[id.index()] == Degree::Quadratic => Traits::AFFINE,
                _ => derive(model, id, &table),
            };
            if !model.graph.varies(id) {
                (traits.convex, traits.concave) = (true, true);
            }
            table[id.index()] = traits;
        }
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
        Op::Number(bits) => Traits::between(f64::from_bits(bits), f64::from_bits(bits)),
        Op::Size(_) => Traits::between(0.0, f64::INFINITY),
        Op::Variable(_) | Op::Unary(Unary::Detach, _) | Op::RowMax(_) => Traits::AFFINE,
        Op::Unary(Unary::Square | Unary::Abs, a) => of(a).under_even(),
        Op::Unary(Unary::Exp | Unary::Softplus, a) => of(a).under_convex(true, false),
        Op::Unary(Unary::XLogX, a) => Traits {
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
        Op::Binary(Binary::Mul, a, b) | Op::Product(a, b) if !graph.varies(a) => {
            of(b).weighted(of(a))
        }
        Op::Binary(Binary::Mul | Binary::Div, a, b) | Op::Product(a, b) if !graph.varies(b) => {
            of(a).weighted(of(b))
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
            _ => Traits::default(),
        },
        Op::Max(a) => Traits {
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
    let (nonnegative, convex) = match graph.op(id) {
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
        Op::Unary(Unary::Log, total) => (false, of(summed_exponent(graph, total)?).convex),
        Op::Select(inside, quadratic, _) => {
            let (z, delta) = huber_arguments(graph, inside, quadratic)?;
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

/// The `z` of `sum(exp(z))` or `exp(z)*vector(1)`.
fn summed_exponent(graph: &Graph, total: Id) -> Option<Id> {
    match graph.op(total) {
        Op::Sum(terms) => graph.exponent(terms),
        Op::Product(terms, ones) if graph.is(ones, 1.0) => graph.exponent(terms),
        _ => None,
    }
}

/// The `z` and `delta` of `huber(c*z, delta)`, from its condition and its quadratic piece, if `c`
/// and `delta` are constant.
fn huber_arguments(graph: &Graph, inside: Id, quadratic: Id) -> Option<(Id, Id)> {
    let (factor, square) = graph.split_factor(quadratic);
    let (Op::Binary(Binary::LessEqual, _, delta), Op::Unary(Unary::Square, z)) =
        (graph.op(inside), graph.op(square))
    else {
        return None;
    };
    let varies = graph.varies(delta) || factor.is_some_and(|factor| graph.varies(factor));
    (!varies).then_some((z, delta))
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
