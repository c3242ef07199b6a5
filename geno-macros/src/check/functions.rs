//! The functions of the language.

use std::ops::RangeInclusive;

use geno_ir::{Axis, Binary, Formula, Graph, Quantity, Reduction, Requirement, Unary};

use super::reductions::Over;
use super::typed::{Apply1, Apply2, Form, Typed};
use super::{Checker, Term};
use crate::diagnostic::{Diagnostic, suggest};
use crate::habits::translation;
use crate::source::Place;
use crate::syntax::{Expr, Name, Node};

#[derive(Clone, Copy)]
enum Function {
    Elementwise(Apply1),
    /// `max` and `min` also take two arguments, entry by entry.
    Reduction(Reduction),
    /// From any matrix to a scalar.
    OfMatrix(Apply1),
    /// From a square matrix to a scalar.
    OfSquare(Apply1),
    Inverse,
    Transpose,
    Diag,
    Dot,
    /// Of each pair of entries.
    Pairwise(Apply2),
    SumSquares,
    GeoMean,
    Norm,
    QuadForm,
    QuadOverLin,
    SumLargest,
    Vector,
    Matrix,
    Eye,
    Rows,
    Cols,
    Len,
    Tile,
    Stack(Axis),
    Vec,
    Reshape,
    Diff,
    Cumsum,
}

macro_rules! elementwise {
    ($function:ident) => {
        Function::Elementwise(|graph, a| graph.unary(Unary::$function, a))
    };
}

const FUNCTIONS: &[(&str, Function)] = &[
    ("log", elementwise!(Log)),
    ("exp", elementwise!(Exp)),
    ("sqrt", elementwise!(Sqrt)),
    ("sin", elementwise!(Sin)),
    ("cos", elementwise!(Cos)),
    ("tan", elementwise!(Tan)),
    ("arcsin", elementwise!(Asin)),
    ("arccos", elementwise!(Acos)),
    ("arctan", elementwise!(Atan)),
    ("tanh", elementwise!(Tanh)),
    ("abs", elementwise!(Abs)),
    ("sign", elementwise!(Sign)),
    ("sigmoid", elementwise!(Sigmoid)),
    ("softplus", elementwise!(Softplus)),
    ("log1p", elementwise!(Log1p)),
    ("expm1", elementwise!(Expm1)),
    ("erf", elementwise!(Erf)),
    ("lgamma", elementwise!(Lgamma)),
    ("normcdf", elementwise!(NormCdf)),
    ("log_normcdf", elementwise!(LogNormCdf)),
    ("relu", Function::Elementwise(Graph::relu)),
    ("sum", Function::Reduction(Reduction::Sum)),
    ("mean", Function::Reduction(Reduction::Mean)),
    ("norm2", Function::Reduction(Reduction::Norm2)),
    ("norm1", Function::Reduction(Reduction::Norm1)),
    ("norminf", Function::Reduction(Reduction::NormInf)),
    ("logsumexp", Function::Reduction(Reduction::LogSumExp)),
    ("max", Function::Reduction(Reduction::Max)),
    ("min", Function::Reduction(Reduction::Min)),
    ("normnuc", Function::OfMatrix(Graph::norm_nuclear)),
    ("sigma_max", Function::OfMatrix(Graph::sigma_max)),
    ("lambda_max", Function::OfSquare(Graph::lambda_max)),
    ("lambda_min", Function::OfSquare(Graph::lambda_min)),
    ("tr", Function::OfSquare(Graph::trace)),
    ("det", Function::OfSquare(Graph::det)),
    ("logdet", Function::OfSquare(Graph::log_det)),
    ("inv", Function::Inverse),
    ("transpose", Function::Transpose),
    ("diag", Function::Diag),
    ("dot", Function::Dot),
    ("huber", Function::Pairwise(Graph::huber)),
    ("entr", Function::Elementwise(Graph::entr)),
    ("rel_entr", Function::Pairwise(Graph::rel_entr)),
    ("kl_div", Function::Pairwise(Graph::kl_div)),
    ("sum_squares", Function::SumSquares),
    ("geo_mean", Function::GeoMean),
    ("norm", Function::Norm),
    ("quad_form", Function::QuadForm),
    ("quad_over_lin", Function::QuadOverLin),
    ("sum_largest", Function::SumLargest),
    ("vector", Function::Vector),
    ("matrix", Function::Matrix),
    ("eye", Function::Eye),
    ("rows", Function::Rows),
    ("cols", Function::Cols),
    ("len", Function::Len),
    ("tile", Function::Tile),
    ("vstack", Function::Stack(Axis::Rows)),
    ("hstack", Function::Stack(Axis::Cols)),
    ("vec", Function::Vec),
    ("reshape", Function::Reshape),
    ("diff", Function::Diff),
    ("cumsum", Function::Cumsum),
];

fn lookup(name: &str) -> Option<Function> {
    let entry = FUNCTIONS.iter().find(|(known, _)| *known == name);
    entry.map(|&(_, function)| function)
}

pub fn is_function(name: &str) -> bool {
    lookup(name).is_some()
}

impl Function {
    /// The numbers of arguments that it takes, and the words for that.
    fn arity(self) -> (RangeInclusive<usize>, &'static str) {
        match self {
            Self::Reduction(Reduction::Max | Reduction::Min) | Self::Diff | Self::Norm => {
                (1..=2, "one or two arguments")
            }
            Self::Dot
            | Self::Pairwise(_)
            | Self::QuadForm
            | Self::QuadOverLin
            | Self::SumLargest => (2..=2, "two arguments"),
            Self::Reshape => (3..=3, "three arguments"),
            Self::Stack(_) => (1..=usize::MAX, "at least one argument"),
            Self::Eye => (0..=1, "at most one argument"),
            _ => (1..=1, "one argument"),
        }
    }

    fn keywords(self, count: usize) -> &'static [&'static str] {
        match self {
            Self::Reduction(_) if count == 1 => &["axis", "by"],
            Self::SumSquares | Self::GeoMean | Self::Norm => &["axis", "by"],
            Self::Diff | Self::Cumsum => &["axis"],
            _ => &[],
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn call(
        &mut self,
        name: Name,
        arguments: &'a [Expr],
        place: Place,
    ) -> Option<Typed> {
        let is_plain = |argument: &&Expr| !matches!(argument.node, Node::Keyword(..));
        let (arguments, keywords) =
            arguments.split_at(arguments.iter().take_while(is_plain).count());
        let Some(function) = self.function(name, arguments.len(), place) else {
            self.all(arguments);
            return None;
        };
        let over = self.over(name.text, keywords, function.keywords(arguments.len()))?;
        if let ([argument], Over::All) = (arguments, over)
            && let Some(size) = self.size_of_index(function, argument)
        {
            return Some(Typed::scalar(Term::Size(size)));
        }
        match (function, arguments) {
            (Function::Eye, []) => return Some(self.identity(None, place)),
            (Function::Eye, [size]) => {
                return self
                    .size(size, place)
                    .map(|size| self.identity(Some(size), place));
            }
            (Function::Stack(axis), _) => return self.stack(axis, arguments, place),
            (Function::Vec | Function::Reshape, [a, sizes @ ..]) => {
                return self.reshape(a, sizes, place);
            }
            (Function::Diff, [a, order @ ..]) => return self.diff(a, order.first(), over, place),
            (Function::Norm, [a, p @ ..]) => return self.norm(a, p.first(), over, place),
            (Function::Cumsum, [a]) => return self.cumsum(a, over),
            _ => {}
        }
        let mut operands = arguments.iter().zip(self.all(arguments)?);
        let first = operands.next()?;
        match (function, operands.next()) {
            (Function::Reduction(reduction), None) => self.reduction(reduction, first, over, place),
            (Function::Reduction(reduction), Some(second)) => {
                let apply: Apply2 = match reduction {
                    Reduction::Max => |graph, a, b| graph.binary(Binary::Max, a, b),
                    _ => |graph, a, b| graph.binary(Binary::Min, a, b),
                };
                self.elementwise("compare", apply, [first, second], place)
            }
            (Function::Pairwise(apply), Some(second)) => self.elementwise(
                &format!("apply `{}` to", name.text),
                apply,
                [first, second],
                place,
            ),
            (Function::SumSquares, _) => {
                self.reduce(first, Vec::new(), over, place, |graph, a, groups| {
                    graph.sum_squares(a[0], groups)
                })
            }
            (Function::GeoMean, _) => {
                if let Over::Groups(index) = over {
                    self.inference.require(place, Requirement::Filled(index));
                }
                self.reduce(first, Vec::new(), over, place, |graph, a, groups| {
                    graph.geo_mean(a[0], groups)
                })
            }
            (Function::QuadForm, Some(second)) => self.quad_form([first, second], place),
            (Function::QuadOverLin, Some(second)) => self.quad_over_lin(first.1, second),
            (Function::SumLargest, Some(second)) => self.sum_largest(first.1, second, place),
            (Function::Dot, Some(second)) => self.dot([first, second], place),
            _ => self.apply(function, name.text, first, place),
        }
    }

    /// `len(g)` and `max(g)` of an `Index`.
    fn size_of_index(&self, function: Function, argument: &Expr) -> Option<Formula> {
        let size = |axis| {
            Some(Formula::from(Quantity::Parameter(
                self.index_parameter(argument)?,
                axis,
            )))
        };
        match function {
            Function::Len => size(Axis::Rows),
            Function::Reduction(Reduction::Max) => size(Axis::Cols)?.minus(&1.into()),
            _ => None,
        }
    }

    fn dot(&mut self, operands: [(&Expr, Typed); 2], place: Place) -> Option<Typed> {
        let [a, b] = operands.each_ref().map(|(_, operand)| operand.form);
        if (a == Form::Scalar) != (b == Form::Scalar) {
            let message = format!("cannot take the `dot` of {a} and {b}");
            return self.fail(Diagnostic::new(place, message).help("scale with `*`"));
        }
        let upright = operands.map(|(expr, operand)| (expr, operand.upright()));
        let products = self.elementwise("take the `dot` of", Graph::dot, upright, place)?;
        Some(Typed::scalar(products.term))
    }

    fn function(&mut self, name: Name, count: usize, place: Place) -> Option<Function> {
        let text = name.text;
        let Some(function) = lookup(text) else {
            let help = translation(text).map(|ours| format!("write {ours}"));
            let help = help.or_else(|| suggest(text, FUNCTIONS.iter().map(|(name, _)| *name)));
            let fault = Diagnostic::new(name.place, format!("there is no function `{text}`"));
            return self.fail(fault.maybe_help(help));
        };
        let (counts, words) = function.arity();
        if counts.contains(&count) {
            return Some(function);
        }
        let help = match text {
            _ if matches!(function, Function::Reduction(_)) && count == 2 => {
                Some("name the axis, as in `sum(A, axis=0)`")
            }
            "tile" => Some("it takes its number of columns from the matrix beside it"),
            "vector" | "matrix" => Some("the argument is the value of every entry, not a size"),
            "reshape" => Some("write `reshape(x, rows, cols)`, which fills column by column"),
            "huber" => Some("write `huber(v, delta)`"),
            _ => None,
        };
        let message = format!("`{text}` takes {words}, not {count}");
        self.fail(Diagnostic::new(place, message).maybe_help(help))
    }

    /// A function of one argument.
    fn apply(
        &mut self,
        function: Function,
        name: &str,
        (argument, a): (&Expr, Typed),
        place: Place,
    ) -> Option<Typed> {
        let form = a.form;
        let is_vector = matches!(form, Form::Column | Form::Row);
        let size = |formula| Typed::scalar(Term::Size(formula));
        let mut refuse = |wanted: &str, help: &str| {
            let message = format!("`{name}` takes {wanted}, but this is {form}");
            self.fail(Diagnostic::new(argument.place, message).help(help))
        };
        Some(match function {
            Function::OfSquare(_) | Function::Inverse if is_vector => {
                return refuse("a square matrix", "`diag(x)` puts a vector on a diagonal");
            }
            Function::Vector | Function::Matrix if form != Form::Scalar => {
                return refuse("a scalar", "the argument is the value of every entry");
            }
            Function::Len if form == Form::Matrix => {
                return refuse(
                    "a vector",
                    "the sizes of a matrix are `rows(A)` and `cols(A)`",
                );
            }
            Function::Elementwise(apply) => a.map(apply),
            Function::Tile if form != Form::Column => {
                return refuse("a vector", "a scalar or a row vector broadcasts as it is");
            }
            Function::Tile => a.tiled(self.inference.unknown(place)),
            Function::OfMatrix(apply) => a.reduce(apply),
            Function::OfSquare(apply) => {
                self.square(&a.extent, argument.place, place)?;
                a.reduce(apply)
            }
            Function::Inverse => {
                self.square(&a.extent, argument.place, place)?;
                a.map(Graph::inverse)
            }
            Function::Transpose => a.transpose(),
            Function::Diag if is_vector => {
                let entries = a.upright().map(Graph::diagonal_matrix);
                let size = entries.rows();
                Typed::new(entries.term, size.clone(), size)
            }
            Function::Diag => {
                self.square(&a.extent, argument.place, place)?;
                let size = a.rows();
                Typed::new(a.map(Graph::diagonal).term, size, None)
            }
            Function::Vector | Function::Matrix => {
                let rows = Some(self.inference.unknown(place));
                let is_matrix = matches!(function, Function::Matrix);
                let cols = is_matrix.then(|| self.inference.unknown(place));
                let mut filled = Typed::new(a.term, rows, cols);
                filled.term = Term::Filled(filled.term.into(), filled.extent.clone());
                filled
            }
            Function::Rows => size(a.extent.rows),
            Function::Cols => size(a.extent.cols),
            Function::Len => size(a.upright().extent.rows),
            _ => {
                unreachable!("`call` deals with what does not take one operand")
            }
        })
    }

    /// The identity matrix of a given size, or of the one that its context gives.
    pub(super) fn identity(&mut self, size: Option<Formula>, place: Place) -> Typed {
        if let Some(size) = &size {
            self.inference
                .require(place, Requirement::Size(size.clone()));
        }
        let size = size.unwrap_or_else(|| self.inference.unknown(place));
        Typed::new(Term::Identity(size.clone()), Some(size.clone()), Some(size))
    }
}
