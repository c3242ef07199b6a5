//! Sizes as formulas of the data's shapes.

use serde::{Deserialize, Serialize};

use crate::{Axis, Dim, Formula, Kind, Quantity, Shape};

/// The largest size, and the most entries of a variable. More is taken for a mistake, which would
/// otherwise end the process when its allocation fails.
pub const MAX_SIZE: usize = u32::MAX as usize;

/// What sizes can depend on in one parameter or start value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measure {
    /// The rows; a vector's entries.
    pub rows: usize,
    /// The columns; for an index, one more than its largest entry.
    pub cols: usize,
    /// A scalar's value, and unused otherwise.
    pub value: f64,
    /// The place and the value of an index's largest entry, on this rank.
    pub largest: Option<(usize, usize)>,
    /// The first of its groups that is empty.
    pub first_gap: Option<usize>,
}

/// What a piece of a model assumes of the data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Requirement {
    /// The scalar parameter at this position is a whole number.
    Whole(usize),
    /// The scalar parameter at this position is not negative.
    Nonnegative(usize),
    /// The scalar parameter at this position is not zero.
    Nonzero(usize),
    /// The quantity has this value.
    Equal(Quantity, Formula),
    /// The value is a size.
    Size(Formula),
    /// The first value is an index below the second.
    Index(Formula, Formula),
    /// The first two values are the ends of a range within the third.
    Range(Formula, Formula, Formula),
    /// All entries of the index at this position are below the value.
    Within(usize, Formula),
    /// The index at this position leaves no group empty.
    Filled(usize),
}

/// What a model's symbolic sizes mean, and what the data must satisfy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sizes {
    parameters: Vec<(String, Kind)>,
    variables: Vec<(String, Kind)>,
    variable_shapes: Vec<Shape>,
    free_variables: Vec<usize>,
    /// The meaning of each [`Dim`] from 2 on.
    formulas: Vec<Formula>,
    /// The factors of each [`Quantity::Product`].
    pub products: Vec<[Formula; 2]>,
    /// Each with the text that asks for it.
    requirements: Vec<(String, Requirement)>,
}

impl Sizes {
    /// The sizes of a model with these names, in declared order.
    pub fn new(parameters: Vec<(String, Kind)>, variables: Vec<(String, Kind)>) -> Self {
        Self {
            parameters,
            variables,
            ..Self::default()
        }
    }

    /// Declares one more parameter, after the others.
    pub(crate) fn add_parameter(&mut self, name: String, kind: Kind) {
        self.parameters.push((name, kind));
    }

    /// The name of a formula.
    pub fn dim(&mut self, formula: Formula) -> Dim {
        if let Some((number @ (0 | 1), 1)) = formula.constant() {
            return number as Dim;
        }
        let known = self.formulas.iter().position(|other| *other == formula);
        2 + known.unwrap_or_else(|| {
            self.formulas.push(formula);
            self.formulas.len() - 1
        })
    }

    /// The product of two formulas, or none if that overflows.
    pub fn product(&mut self, a: Formula, b: Formula) -> Option<Formula> {
        match (a.constant(), b.constant()) {
            (Some((p, q)), _) => return b.scale(p, q),
            (_, Some((p, q))) => return a.scale(p, q),
            _ => {}
        }
        let is_same = |[x, y]: &[Formula; 2]| (x, y) == (&a, &b) || (y, x) == (&a, &b);
        let position = self.products.iter().position(is_same).unwrap_or_else(|| {
            self.products.push([a, b]);
            self.products.len() - 1
        });
        Some(Quantity::Product(position).into())
    }

    /// The size one less.
    pub(crate) fn predecessor(&mut self, dim: Dim) -> Dim {
        self.dim(
            self.formula(dim)
                .minus(&1.into())
                .unwrap_or(i64::MAX.into()),
        )
    }

    /// The number of entries of a shape.
    pub(crate) fn count(&mut self, shape: Shape) -> Dim {
        let count = self.product(self.formula(shape.rows), self.formula(shape.cols));
        self.dim(count.unwrap_or(i64::MAX.into()))
    }

    /// Gives the next variable its shape.
    pub fn shape_variable(&mut self, shape: Shape) {
        let is_free = |dim| matches!(self.formula(dim).last(), Some(Quantity::Variable(..)));
        if is_free(shape.rows) || is_free(shape.cols) {
            self.free_variables.push(self.variable_shapes.len());
        }
        self.variable_shapes.push(shape);
    }

    /// Adds a check, which messages attribute to `text`. Checks run in the order of these calls,
    /// and may only depend on parameters and free variables.
    pub fn require(&mut self, text: String, requirement: Requirement) {
        self.requirements.push((text, requirement));
    }

    /// The positions of the variables with a size that the parameters do not fix, in order.
    pub fn free_variables(&self) -> &[usize] {
        &self.free_variables
    }

    /// Whether a size is just the number of rows of some parameter.
    pub(crate) fn is_measured(&self, dim: Dim) -> bool {
        let formula = self.formula(dim);
        formula.last().is_some_and(|last| {
            matches!(last, Quantity::Parameter(_, Axis::Rows)) && formula == last.into()
        })
    }

    /// Whether one size is computed from what another is.
    pub(crate) fn depends_on(&self, dim: Dim, other: Dim) -> bool {
        let (formula, other) = (self.formula(dim), self.formula(other));
        other
            .last()
            .is_some_and(|quantity| self.holds(&formula, quantity))
    }

    fn holds(&self, formula: &Formula, wanted: Quantity) -> bool {
        formula.quantities().any(|quantity| match quantity {
            Quantity::Product(k) => self.products[k]
                .iter()
                .any(|factor| self.holds(factor, wanted)),
            _ => quantity == wanted,
        })
    }

    /// A size as a model would spell it, such as `len(x) - 1`.
    pub fn describe(&self, dim: Dim) -> String {
        self.spell(&self.formula(dim))
    }

    /// A formula as a model would spell it.
    pub fn spell(&self, formula: &Formula) -> String {
        formula.spell(|quantity| match self.subject(quantity) {
            (name, Some((function, _))) => format!("{function}({name})"),
            (name, None) => name,
        })
    }

    /// The value of every [`Dim`], given all parameters and a start for each free variable.
    ///
    /// # Errors
    ///
    /// A message about the first requirement that the data do not meet.
    pub fn resolve(
        &self,
        parameters: &[Measure],
        starts: &[Measure],
    ) -> Result<Vec<usize>, String> {
        let data = Data {
            sizes: self,
            parameters,
            starts,
        };
        for (text, requirement) in &self.requirements {
            data.check(text, requirement)?;
        }
        let values = (0..self.formulas.len() + 2)
            .map(|dim| data.size("the model", &self.formula(dim)))
            .collect::<Result<Vec<_>, _>>()?;
        for ((name, _), shape) in self.variables.iter().zip(&self.variable_shapes) {
            let (rows, cols) = (values[shape.rows], values[shape.cols]);
            if rows.checked_mul(cols).is_none_or(|count| count > MAX_SIZE) {
                return Err(format!(
                    "`{name}` would be {rows} × {cols}, more than the limit of {MAX_SIZE} entries"
                ));
            }
        }
        Ok(values)
    }

    fn formula(&self, dim: Dim) -> Formula {
        match dim {
            0 | 1 => Formula::from(dim as i64),
            _ => self.formulas[dim - 2].clone(),
        }
    }

    /// The name that a quantity belongs to; for a size, also its function and what it counts.
    fn subject(&self, quantity: Quantity) -> (String, Option<(&'static str, Noun)>) {
        let ((name, kind), axis) = match quantity {
            Quantity::One => return ("1".into(), None),
            Quantity::Unknown(_) => return ("_".into(), None),
            Quantity::Product(position) => {
                let factors =
                    self.products[position]
                        .each_ref()
                        .map(|factor| match self.spell(factor) {
                            text if text.contains(' ') => format!("({text})"),
                            text => text,
                        });
                return (factors.join("*"), None);
            }
            Quantity::Value(position) => return (self.parameters[position].0.clone(), None),
            Quantity::Parameter(position, axis) => (&self.parameters[position], axis),
            Quantity::Variable(position, axis) => (&self.variables[position], axis),
        };
        let size = match (kind, axis) {
            (Kind::Matrix, Axis::Rows) => ("rows", ("row", "rows")),
            (Kind::Matrix, Axis::Cols) => ("cols", ("column", "columns")),
            (Kind::Index, Axis::Cols) => ("groups", ("group", "groups")),
            _ => ("len", ("entry", "entries")),
        };
        (name.clone(), Some(size))
    }
}

/// A singular and a plural.
type Noun = (&'static str, &'static str);

struct Data<'a> {
    sizes: &'a Sizes,
    parameters: &'a [Measure],
    starts: &'a [Measure],
}

impl Data<'_> {
    fn measure(&self, quantity: Quantity) -> i64 {
        let (measure, axis) = match quantity {
            Quantity::One => return 1,
            Quantity::Value(position) => return self.parameters[position].value as i64,
            Quantity::Product(position) => {
                let [a, b] = &self.sizes.products[position];
                return (self.value(a) * self.value(b)) as i64;
            }
            Quantity::Parameter(position, axis) => (self.parameters[position], axis),
            Quantity::Variable(position, axis) => {
                let earlier = self.sizes.free_variables.partition_point(|&v| v < position);
                (self.starts[earlier], axis)
            }
            Quantity::Unknown(_) => unreachable!("the macro refuses sizes that it cannot infer"),
        };
        match axis {
            Axis::Rows => measure.rows as i64,
            Axis::Cols => measure.cols as i64,
        }
    }

    fn value(&self, formula: &Formula) -> f64 {
        formula.evaluate(|quantity| self.measure(quantity))
    }

    /// A formula's value, and where it comes from.
    fn explain(&self, formula: &Formula) -> String {
        let value = self.value(formula);
        match formula.last().map(|last| (last, self.sizes.subject(last))) {
            None => value.to_string(),
            Some((last, (name, Some((_, (_, plural)))))) if *formula == last.into() => {
                format!("{value}, the number of {plural} of `{name}`")
            }
            Some(_) => format!("{value}, the value of `{}`", self.sizes.spell(formula)),
        }
    }

    fn size(&self, subject: &str, formula: &Formula) -> Result<usize, String> {
        let value = self.value(formula);
        let fault = if value < 0.0 {
            "cannot be negative".to_owned()
        } else if value.fract() != 0.0 {
            "must be a whole number".to_owned()
        } else if value > MAX_SIZE as f64 {
            format!("can be at most {MAX_SIZE}")
        } else {
            return Ok(value as usize);
        };
        let value = self.explain(formula);
        Err(format!(
            "{subject} needs a size of {value}, but a size {fault}"
        ))
    }

    fn check(&self, text: &str, requirement: &Requirement) -> Result<(), String> {
        let whole = |formula| Some(self.value(formula)).filter(|value| value.fract() == 0.0);
        Err(match requirement {
            Requirement::Whole(position) => {
                let name = &self.sizes.parameters[*position].0;
                let value = self.parameters[*position].value;
                if value.fract() != 0.0 {
                    format!("`{name}` is {value:?}, but `{text}` needs a whole number")
                } else if value.abs() > MAX_SIZE as f64 {
                    format!("`{name}` is {value:?}, but `{text}` allows at most ±{MAX_SIZE}")
                } else {
                    return Ok(());
                }
            }
            &Requirement::Nonnegative(position) | &Requirement::Nonzero(position) => {
                let name = &self.sizes.parameters[position].0;
                let value = self.parameters[position].value;
                let wanted = match requirement {
                    Requirement::Nonnegative(_) if value < 0.0 => "that is not negative",
                    Requirement::Nonzero(_) if value == 0.0 => "other than 0",
                    _ => return Ok(()),
                };
                format!("`{name}` is {value:?}, but `{text}` needs a number {wanted}")
            }
            Requirement::Equal(quantity, formula) => {
                let found = self.measure(*quantity);
                if found as f64 == self.value(formula) {
                    return Ok(());
                }
                let finding = match self.sizes.subject(*quantity) {
                    (name, None) => format!("`{name}` is {found}"),
                    (name, Some((_, (one, _)))) if found == 1 => format!("`{name}` has 1 {one}"),
                    (name, Some((_, (_, many)))) => format!("`{name}` has {found} {many}"),
                };
                format!("{finding}, but `{text}` needs {}", self.explain(formula))
            }
            &Requirement::Within(position, ref size) => {
                let largest = self.parameters[position].largest;
                let Some((place, entry)) = largest.filter(|pair| pair.1 as f64 >= self.value(size))
                else {
                    return Ok(());
                };
                let (name, limit) = (&self.sizes.parameters[position].0, self.explain(size));
                format!(
                    "`{name}` holds {entry} at entry {place}, but `{text}` needs indices below {limit}"
                )
            }
            &Requirement::Filled(position) => {
                let Some(gap) = self.parameters[position].first_gap else {
                    return Ok(());
                };
                let name = &self.sizes.parameters[position].0;
                format!("`{name}` never holds {gap}, but `{text}` needs an entry in every group")
            }
            Requirement::Size(size) => return self.size(&format!("`{text}`"), size).map(drop),
            Requirement::Index(index, size) => {
                let limit = match whole(index) {
                    None => "a whole number".to_owned(),
                    Some(..0.0) => "at least 0".to_owned(),
                    Some(index) if index < self.value(size) => return Ok(()),
                    Some(_) => format!("below {}", self.explain(size)),
                };
                let index = self.value(index);
                format!("the index in `{text}` is {index}, but must be {limit}")
            }
            Requirement::Range(start, end, size) => {
                let limit = match whole(start).zip(whole(end)) {
                    None => "have whole numbers as its ends".to_owned(),
                    Some((..0.0, _)) => "not start before 0".to_owned(),
                    Some((start, end)) if start.max(end) > self.value(size) => {
                        format!("not go beyond {}", self.explain(size))
                    }
                    Some((start, end)) if end < start => "not end before it starts".to_owned(),
                    Some(_) => return Ok(()),
                };
                let (start, end) = (self.value(start), self.value(end));
                format!("the range in `{text}` is {start}..{end}, but must {limit}")
            }
        })
    }
}
