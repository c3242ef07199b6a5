//! Size inference: Gaussian elimination on the equations between sizes.
//!
//! Each equation is solved for its last [`Quantity`]. So sizes are expressed by parameters where
//! they can be, and an equation among parameters becomes a check of the data.

use std::collections::BTreeMap;

use geno_ir::{Formula, MAX_SIZE, Quantity, Requirement, Shape, Sizes};

use super::{Declared, Extent};
use crate::diagnostic::Diagnostic;
use crate::source::{Place, Source};

pub struct Inference {
    solution: SolvedSizes,
    /// Where each [`Quantity::Unknown`] was made.
    unknowns: Vec<Place>,
    requirements: Vec<(Place, Requirement)>,
    /// Each unknown that stands for a product, with the factors.
    products: Vec<(Place, Formula, Extent)>,
}

/// The equations so far, solved.
pub struct SolvedSizes {
    pub sizes: Sizes,
    /// Each in terms of earlier quantities.
    values: BTreeMap<Quantity, Formula>,
}

impl SolvedSizes {
    /// A formula in terms of the quantities that have no value.
    pub fn normalize(&self, formula: &Formula) -> Formula {
        let mut formula = formula.clone();
        loop {
            let solved = formula
                .quantities()
                .rev()
                .find_map(|q| self.values.get_key_value(&q));
            let Some((&quantity, value)) = solved else {
                return formula;
            };
            // Only absurd factors overflow, and they give a size that is refused as too large.
            formula = formula
                .substitute(quantity, value)
                .unwrap_or(i64::MAX.into());
        }
    }

    pub fn shape(&mut self, extent: &Extent) -> Shape {
        let [rows, cols] =
            [&extent.rows, &extent.cols].map(|size| self.sizes.dim(self.normalize(size)));
        Shape::new(rows, cols)
    }
}

impl Inference {
    pub fn new(sizes: Sizes) -> Self {
        let values = BTreeMap::new();
        Self {
            solution: SolvedSizes { sizes, values },
            unknowns: Vec::new(),
            requirements: Vec::new(),
            products: Vec::new(),
        }
    }

    /// A size that the context of `place` has to give.
    pub fn unknown(&mut self, place: Place) -> Formula {
        self.unknowns.push(place);
        Quantity::Unknown(self.unknowns.len() - 1).into()
    }

    /// The number of entries of a shape. It is not linear in the sizes, so it waits for the others.
    pub fn count(&mut self, extent: &Extent, place: Place) -> Formula {
        let Extent { rows, cols } = extent;
        let linear = [(rows, cols), (cols, rows)].into_iter().find_map(|(a, b)| {
            let (numerator, divisor) = self.solution.normalize(a).constant()?;
            b.scale(numerator, divisor)
        });
        linear.unwrap_or_else(|| {
            let count = self.unknown(place);
            self.products.push((place, count.clone(), extent.clone()));
            count
        })
    }

    fn solve_products(&mut self) -> Result<(), Diagnostic> {
        let mut places = Vec::new();
        for (place, count, Extent { rows, cols }) in std::mem::take(&mut self.products) {
            let [rows, cols] = [rows, cols].map(|size| self.solution.normalize(&size));
            let product = self
                .solution
                .sizes
                .product(rows, cols)
                .unwrap_or(i64::MAX.into());
            places.resize(self.solution.sizes.products.len(), place);
            self.equate(&count, &product, place)
                .map_err(|[count, product]| {
                    Diagnostic::new(
                        place,
                        format!("this has {product} entries, but needs {count}"),
                    )
                })?;
        }
        for (position, place) in places.into_iter().enumerate() {
            let factors = self.solution.sizes.products[position]
                .each_ref()
                .map(|factor| self.solution.normalize(factor));
            let is_circular =
                |quantity| matches!(quantity, Quantity::Product(other) if other >= position);
            if factors
                .iter()
                .flat_map(Formula::quantities)
                .any(is_circular)
            {
                let fault = Diagnostic::new(
                    place,
                    "cannot infer the sizes here, which depend on their own product",
                );
                return Err(fault.help("give the variable its size in brackets"));
            }
            self.solution.sizes.products[position] = factors;
        }
        Ok(())
    }

    pub fn require(&mut self, place: Place, requirement: Requirement) {
        self.requirements.push((place, requirement));
    }

    /// Records that `place` needs two sizes to agree. If they cannot, spells them.
    pub fn equate(&mut self, a: &Formula, b: &Formula, place: Place) -> Result<(), [String; 2]> {
        let sides = [a, b].map(|size| self.solution.normalize(size));
        let difference = sides[0].minus(&sides[1]);
        if difference == Some(0.into()) {
            return Ok(());
        }
        let root = |difference: Formula| {
            let quantity = difference.last()?;
            Some((quantity, difference.solve_for(quantity)?))
        };
        let Some((quantity, value)) = difference.and_then(root) else {
            return Err(sides.map(|size| self.solution.sizes.spell(&size)));
        };
        self.require(place, Requirement::Equal(quantity, value.clone()));
        self.solution.values.insert(quantity, value);
        Ok(())
    }

    /// Reports what no data can satisfy, and leaves the rest to be checked at run time.
    pub fn finish(
        mut self,
        source: &Source,
        variables: &[Declared],
    ) -> Result<SolvedSizes, Vec<Diagnostic>> {
        self.solve_products().map_err(|fault| vec![fault])?;
        self.all_inferred(source)?;
        for variable in variables {
            let shape = self.solution.shape(&variable.extent);
            self.solution.sizes.shape_variable(shape);
        }
        // Final formulas only hold once the equations do, so those are checked first.
        self.requirements
            .sort_by_key(|(_, requirement)| match requirement {
                Requirement::Whole(_) => 0,
                Requirement::Equal(Quantity::Value(_) | Quantity::Parameter(..), _) => 1,
                _ => 2,
            });
        let mut faults = Vec::new();
        for (place, requirement) in std::mem::take(&mut self.requirements) {
            let Some(requirement) = self.finalize(requirement) else {
                continue;
            };
            faults.extend(self.impossible(&requirement, place));
            self.solution
                .sizes
                .require(source.quote(place), requirement);
        }
        if faults.is_empty() {
            Ok(self.solution)
        } else {
            Err(faults)
        }
    }

    fn all_inferred(&self, source: &Source) -> Result<(), Vec<Diagnostic>> {
        let places = self.unknowns.iter().enumerate();
        let mut open: Vec<Place> = places
            .filter(|&(index, _)| !self.solution.values.contains_key(&Quantity::Unknown(index)))
            .map(|(_, &place)| place)
            .collect();
        open.dedup();
        let fault = |&place| {
            let text = source.quote(place);
            let help = if text.starts_with("tile") {
                "it has as many columns as the matrix beside it"
            } else if text.starts_with("eye") {
                "give the size, as in `eye(3)` or `eye(cols(A))`"
            } else {
                "it takes its size from what it is added to, multiplied by or compared with; a \
                 count is `len(x)`, `rows(A)` or `cols(A)`"
            };
            Diagnostic::new(place, format!("cannot infer the size of `{text}`")).help(help)
        };
        if open.is_empty() {
            Ok(())
        } else {
            Err(open.iter().map(fault).collect())
        }
    }

    /// A requirement in terms of what `new` is given, if it says anything about that.
    fn finalize(&self, requirement: Requirement) -> Option<Requirement> {
        let normal = |formula| self.solution.normalize(&formula);
        Some(match requirement {
            Requirement::Equal(Quantity::Unknown(_), _) => return None,
            Requirement::Equal(size @ Quantity::Variable(position, _), value) => {
                let is_free = self.solution.sizes.free_variables().contains(&position);
                is_free.then(|| Requirement::Equal(size, normal(value)))?
            }
            Requirement::Equal(product @ Quantity::Product(_), value) => {
                Requirement::Equal(product, normal(value))
            }
            Requirement::Whole(_)
            | Requirement::Nonnegative(_)
            | Requirement::Nonzero(_)
            | Requirement::Filled(_)
            | Requirement::Equal(..) => requirement,
            Requirement::Within(index, size) => Requirement::Within(index, normal(size)),
            Requirement::Size(size) => Requirement::Size(normal(size)),
            Requirement::Index(index, size) => Requirement::Index(normal(index), normal(size)),
            Requirement::Range(start, end, size) => {
                Requirement::Range(normal(start), normal(end), normal(size))
            }
        })
    }

    fn impossible(&self, requirement: &Requirement, place: Place) -> Option<Diagnostic> {
        let spell = |formula| self.solution.sizes.spell(formula);
        // Whether `a - b` is below `least` for all data.
        let below = |a: &Formula, b: &Formula, least: i64| {
            let difference = a.minus(b).and_then(|difference| difference.constant());
            difference.is_some_and(|(numerator, divisor)| numerator.div_euclid(divisor) < least)
        };
        let is_fraction = |formula: &Formula| matches!(formula.constant(), Some((_, 2..)));
        let (zero, most) = (Formula::from(0), Formula::from(MAX_SIZE as i64));
        let fault = |message: String| Some(Diagnostic::new(place, message));
        match requirement {
            Requirement::Size(size)
                if is_fraction(size) || below(size, &zero, 1) || below(&most, size, 0) =>
            {
                let size = spell(size);
                fault(format!(
                    "a size must be a whole number from 1 to {MAX_SIZE}, not {size}"
                ))
            }
            Requirement::Index(index, _)
            | Requirement::Range(index, ..)
            | Requirement::Range(_, index, _)
                if is_fraction(index) =>
            {
                fault(format!(
                    "an index must be a whole number, not {}",
                    spell(index)
                ))
            }
            Requirement::Index(index, _)
            | Requirement::Range(index, ..)
            | Requirement::Range(_, index, _)
                if below(index, &zero, 0) =>
            {
                let help = "count from the end as in `x[len(x) - 1]`";
                fault("an index cannot be negative".to_owned()).map(|fault| fault.help(help))
            }
            Requirement::Index(index, size) if below(size, index, 1) => {
                let (index, size) = (spell(index), spell(size));
                fault(format!(
                    "the index {index} is out of range for a size of {size}"
                ))
                .map(|fault| fault.help("indices start at 0"))
            }
            Requirement::Range(_, end, size) if below(size, end, 0) => {
                let (end, size) = (spell(end), spell(size));
                fault(format!(
                    "this range ends at {end}, beyond the size of {size}"
                ))
            }
            Requirement::Range(start, end, _) if below(end, start, 1) => {
                fault("this range is empty".to_owned())
                    .map(|fault| fault.help("`a..b` leaves out `b`, and `a..=b` includes it"))
            }
            _ => None,
        }
    }
}
