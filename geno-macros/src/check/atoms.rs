//! The functions that take their names from CVXPY, where they have more than one operand.

use geno_ir::{Graph, Requirement};

use super::reductions::Over;
use super::typed::{Form, Typed};
use super::{Checker, Term};
use crate::diagnostic::Diagnostic;
use crate::source::Place;
use crate::syntax::{Expr, Node};

impl<'a> Checker<'a> {
    pub(super) fn quad_form(
        &mut self,
        [(vector, x), (matrix, p)]: [(&Expr, Typed); 2],
        place: Place,
    ) -> Option<Typed> {
        if x.form == Form::Matrix || matches!(p.form, Form::Column | Form::Row) {
            let message = format!(
                "`quad_form` takes a vector and a square matrix, not {} and {}",
                x.form, p.form
            );
            return self.fail(Diagnostic::new(place, message));
        }
        let x = x.upright();
        self.square(&p.extent, matrix.place, place)?;
        self.equate(
            &x.extent.rows,
            &p.extent.rows,
            place,
            |source, len, order| {
                let (x, p) = (source.quote(vector.place), source.quote(matrix.place));
                format!("`{x}` has {len} entries, but `{p}` has {order} rows")
            },
        )?;
        let apply = |graph: &mut Graph, x, p| {
            let image = graph.product(p, x);
            graph.dot(x, image)
        };
        Some(Typed::scalar(Term::Two(
            apply,
            x.term.into(),
            p.term.into(),
        )))
    }

    pub(super) fn quad_over_lin(&mut self, a: Typed, divisor: (&Expr, Typed)) -> Option<Typed> {
        let divisor = self.scalar("the divisor of `quad_over_lin`", divisor)?;
        Some(Typed::scalar(Term::Two(
            Graph::quad_over_lin,
            a.term.into(),
            divisor.into(),
        )))
    }

    pub(super) fn sum_largest(
        &mut self,
        a: Typed,
        k: (&Expr, Typed),
        place: Place,
    ) -> Option<Typed> {
        if matches!(&k.0.node, Node::Negate(size) if matches!(size.node, Node::Number(_))) {
            let fault = Diagnostic::new(k.0.place, "the count of `sum_largest` cannot be negative");
            return self.fail(fault.help("the sum of the smallest is `-sum_largest(-x, k)`"));
        }
        let k = self.constant("the count of `sum_largest`", k)?;
        if let Term::Parameter(position) = k {
            self.inference
                .require(place, Requirement::Nonnegative(position));
        }
        Some(Typed::scalar(Term::Two(
            Graph::sum_largest,
            a.term.into(),
            k.into(),
        )))
    }

    pub(super) fn norm(
        &mut self,
        operand: &'a Expr,
        p: Option<&'a Expr>,
        over: Over,
        place: Place,
    ) -> Option<Typed> {
        let a = self.expr(operand)?;
        if a.form == Form::Matrix && over == Over::All {
            let help = "write `norm2` for the Frobenius norm, `sigma_max` for the spectral one, or `norm(vec(A), p)`";
            return self
                .fail(Diagnostic::new(place, "`norm` of a matrix needs an axis").help(help));
        }
        let p = match p {
            None => Term::Number(2.0),
            Some(p) if matches!(p.node, Node::Name("inf")) && !self.is_taken("inf") => {
                Term::Number(f64::INFINITY)
            }
            Some(p) => match self.expr(p)? {
                Typed {
                    term: Term::Number(0.0),
                    ..
                } => {
                    let fault = Diagnostic::new(p.place, "there is no norm for p = 0");
                    return self
                        .fail(fault.help("`norm1` is the convex way to ask for few entries"));
                }
                typed => self.constant("the `p` of `norm`", (p, typed))?,
            },
        };
        if let Term::Parameter(position) = p {
            self.inference
                .require(place, Requirement::Nonzero(position));
        }
        if let (Over::Groups(index), Term::Number(f64::INFINITY)) = (over, &p) {
            self.inference.require(place, Requirement::Filled(index));
        }
        self.reduce((operand, a), vec![p], over, place, |graph, a, groups| {
            graph.norm(a[0], a[1], groups)
        })
    }

    fn scalar(&mut self, role: &str, (expr, typed): (&Expr, Typed)) -> Option<Term> {
        if typed.form != Form::Scalar {
            return self.fail(Diagnostic::new(
                expr.place,
                format!("{role} must be a scalar, but this is {}", typed.form),
            ));
        }
        Some(typed.term)
    }

    fn constant(&mut self, role: &str, (expr, typed): (&Expr, Typed)) -> Option<Term> {
        if self.varies(&typed.term) {
            return self.fail(Diagnostic::new(
                expr.place,
                format!("{role} cannot depend on a variable"),
            ));
        }
        self.scalar(role, (expr, typed))
    }

    /// Whether a term holds a variable.
    pub(super) fn varies(&self, term: &Term) -> bool {
        match term {
            Term::Variable(_) => true,
            &Term::Defined(position) => self.varying[position],
            Term::Number(_) | Term::Parameter(_) | Term::Size(_) | Term::Identity(_) => false,
            Term::Filled(a, _) | Term::Slice(a, _) | Term::One(_, a) => self.varies(a),
            Term::Two(_, a, b) => self.varies(a) || self.varies(b),
            Term::Any(_, operands, _) => operands.iter().any(|operand| self.varies(operand)),
        }
    }
}
