//! The text behind `Name::explain()`.

use crate::print::Printer;
use crate::{Axis, Declaration, Degree, Derived, Id, Interval, Kind, Origin, Program, Side, Stage};

impl Program {
    /// The rewritten model, its derivatives and its structure, for a person to read.
    pub fn explain(&self) -> String {
        let best = self.variants.first().unwrap_or(self);
        let conditions = best
            .model
            .derived
            .iter()
            .filter_map(|derived| match *derived {
                Derived::Owners(weights, _) => Some(format!(
                    "    its groups are norms unless `{}` has a negative weight\n",
                    best.model.names(&[weights])
                )),
                Derived::Pattern(mask, Axis::Rows) => Some(format!(
                    "    only the entries of `{}` are computed, if it is stored sparse\n",
                    best.model.names(&[mask])
                )),
                _ => None,
            });
        best.describe() + &conditions.collect::<String>()
    }

    fn describe(&self) -> String {
        let model = &self.model;
        let mut text = String::new();
        for (title, declarations) in [
            ("parameters", model.own_parameters()),
            ("variables", &model.variables),
        ] {
            if !declarations.is_empty() {
                text += &format!("{title}\n");
                text.extend(
                    declarations
                        .iter()
                        .map(|declaration| self.declaration(declaration)),
                );
            }
        }
        for output in &model.outputs {
            text += &format!(
                "    pub let {} = {}\n",
                output.name,
                model.formula(output.value)
            );
        }
        let sense = if model.maximize { "max" } else { "min" };
        text += &format!("{sense}\n    {}\n", model.formula(model.objective));
        text += &self.constraints();
        text += &self.derivatives();
        text += "\nstructure\n";
        text.extend(self.structure().iter().map(|line| format!("    {line}\n")));
        text
    }

    fn derivatives(&self) -> String {
        let by_variable = |prefix: &str, nodes: &[Id]| -> Vec<(String, Id)> {
            let pairs = self.model.variables.iter().zip(nodes);
            pairs
                .map(|(variable, &id)| (format!("{prefix}{}", variable.name), id))
                .collect()
        };
        let unknowns = self.primal.unknowns.iter();
        let (gradients, products): (Vec<Id>, Vec<Id>) =
            unknowns.map(|u| (u.gradient, u.hessian_product)).unzip();
        let sections = [
            (
                "gradient of the objective",
                by_variable("d/d", &self.gradient),
            ),
            (
                "merit function (λ are multipliers and ρ penalties)",
                vec![("merit".into(), self.primal.merit)],
            ),
            ("its gradient", by_variable("d/d", &gradients)),
            (
                "its Hessian times a direction Δ",
                by_variable("H·Δ in ", &products),
            ),
        ];
        let mut printer = Printer::new(&self.model);
        let section = |(title, roots): (_, Vec<_>)| format!("\n{title}\n{}", printer.lines(&roots));
        sections.map(section).concat()
    }

    fn declaration(&self, declaration: &Declaration) -> String {
        let Declaration { name, shape, .. } = declaration;
        let [rows, cols] = [shape.rows, shape.cols].map(|dim| self.model.sizes.describe(dim));
        let attribute = match (declaration.psd, declaration.symmetric) {
            (true, _) => " psd",
            (_, true) => " symmetric",
            _ => "",
        };
        let sharded = if declaration.sharded { " sharded" } else { "" };
        match declaration.kind {
            Kind::Scalar => format!("    Scalar {name}\n"),
            Kind::Vector => format!("    Vector {name}[{rows}]{sharded}\n"),
            Kind::Index => format!("    Index {name}[{rows}]{sharded}\n"),
            Kind::Matrix => format!("    Matrix {name}[{rows}, {cols}]{attribute}{sharded}\n"),
        }
    }

    fn constraints(&self) -> String {
        let model = &self.model;
        let mut text = String::from(if self.conditions.is_empty() {
            ""
        } else {
            "st\n"
        });
        for condition in &self.conditions {
            let kind = match (condition.variable, model.graph.degree(condition.expression)) {
                (Some(_), _) => "bound",
                (_, Degree::Constant | Degree::Affine) => "linear",
                _ => "non-linear",
            };
            for limit in &condition.limits {
                let symbol = match limit.side {
                    _ if condition.is_semidefinite => "<<",
                    Side::Lower => ">=",
                    Side::Upper => "<=",
                    Side::Both => "==",
                };
                let label = model.constraints[limit.constraint].label.as_ref();
                let label = label.map_or(String::new(), |label| format!("{label}: "));
                let [left, right] = [condition.expression, limit.value].map(|id| model.formula(id));
                text += &format!("    {label}{left} {symbol} {right}    ({kind})\n");
            }
        }
        text
    }

    fn structure(&self) -> Vec<String> {
        let (model, primal) = (&self.model, &self.primal);
        let degree = match model.graph.degree(model.objective) {
            Degree::Constant => "constant",
            Degree::Affine => "linear",
            Degree::Quadratic => "quadratic",
            Degree::General => "non-linear",
        };
        let mut lines = vec![
            format!("the objective is {degree}"),
            format!("the problem is {}", self.convexity_in_words()),
        ];
        for (Declaration { name, .. }, unknown) in model.variables.iter().zip(&primal.unknowns) {
            if unknown.kink.is_some() {
                lines.push(format!(
                    "abs({name}) is handled by orthant, so its zeros are exact"
                ));
            }
        }
        for term in &primal.terms {
            let kink = match term.origin {
                Origin::Condition(_) => continue,
                Origin::Abs => "abs",
                Origin::Relu => "relu",
                Origin::Norm => "norm2",
                Origin::PowerNorm(_) => "norm",
                Origin::Max => "max",
                Origin::MaxAbs => "norminf",
                Origin::SumLargest(_) => "sum_largest",
                Origin::Spectral(set) => set.function(),
            };
            let argument = model.formula(term.argument);
            lines.push(format!("{kink}({argument}) is smoothed with multipliers"));
        }
        if self.is_quadratic() {
            lines.push("the problem is a quadratic program".into());
        } else if self.is_conic() {
            lines.push("the problem is a conic program".into());
        }
        if self.dual.is_some() {
            let reason = "the objective is separable under linear constraints";
            lines.push(format!("{reason}, so the dual has a closed form"));
        }
        for id in self.precomputed() {
            lines.push(format!("computed once: {}", model.formula(id)));
        }
        lines
    }

    fn convexity_in_words(&self) -> &'static str {
        let with_scalars_in = |scalars| {
            let interval = |k: usize| match self.model.parameters[k].kind {
                Kind::Scalar => scalars,
                _ => Interval::ANY,
            };
            self.convexity(interval).problem
        };
        if with_scalars_in(Interval::ANY) {
            "convex"
        } else if with_scalars_in(Interval::NONNEGATIVE) {
            "convex if no scalar parameter is negative"
        } else {
            "not known to be convex, so an optimum may be local"
        }
    }

    /// The results of arithmetic on parameters alone that the merit function reads.
    fn precomputed(&self) -> Vec<Id> {
        let graph = &self.model.graph;
        let users = graph.ancestors_until([self.primal.merit], |id| !graph.varies(id));
        let mut constants: Vec<Id> = users
            .iter()
            .flat_map(|&id| graph.op(id).operands())
            .collect();
        constants.retain(|&id| {
            let op = graph.op(id);
            graph.stage(id) == Stage::Constant
                && op.operands().next().is_some()
                && op.rearranged().is_none()
        });
        constants.sort_unstable();
        constants.dedup();
        constants
    }
}
