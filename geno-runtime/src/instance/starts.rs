//! Where the next solve begins.

use std::sync::Arc;

use faer::MatRef;
use geno_ir::Shape;
use geno_kernels::host;

use super::Instance;
use crate::data::{check_point, check_symmetry};
use crate::error::Result;
use crate::methods::Start;
use crate::{Outcome, Value};

/// A variable's start, as the caller gave it.
#[derive(Clone)]
pub(super) struct Given {
    pub shape: Shape,
    pub entries: Arc<[f64]>,
}

impl Instance<'_> {
    /// Replaces a variable's start. The multipliers of a warm start belong to another point, and go.
    pub fn start(&mut self, variable: usize, value: Value<'_>) -> Result<()> {
        self.set_starts([(variable, value)])?;
        self.warm = Default::default();
        Ok(())
    }

    /// Goes back to the starts that came with the parameters, unless a later one has changed a size.
    pub fn clear_starts(&mut self) {
        for (start, first) in self.starts.iter_mut().zip(&self.first_starts) {
            if !matches!((&*start, first), (Some(start), Some(first)) if start.shape != first.shape)
            {
                start.clone_from(first);
            }
        }
        self.warm = Default::default();
    }

    /// Replaces all starts, and the multipliers.
    pub fn warm_start(&mut self, variables: Vec<Value<'_>>, outcome: &Outcome) -> Result<()> {
        self.set_starts(variables.into_iter().enumerate())?;
        let (graph, dims) = (&self.program.model.graph, &self.dims.local);
        let lens = self.program.primal.terms.iter().map(|term| {
            let Shape { rows, cols } = graph.shape(term.argument);
            dims[rows].saturating_mul(dims[cols])
        });
        // A solution for other data may have the same variables, but other constraints.
        let [is_unfit] = self
            .ranks
            .any([!lens.eq(outcome.multipliers.iter().map(Vec::len))]);
        self.warm = if is_unfit {
            Default::default()
        } else {
            [outcome.multipliers.clone(), outcome.admm.clone()]
        };
        Ok(())
    }

    pub(super) fn set_starts<'v>(
        &mut self,
        values: impl IntoIterator<Item = (usize, Value<'v>)>,
    ) -> Result<()> {
        self.ranks.check_thread()?;
        let mut starts = self.starts.clone();
        let checked = values.into_iter().try_for_each(|(variable, value)| {
            let declaration = &self.program.model.variables[variable];
            let subject = format!("the start of `{}`", declaration.name);
            let (shape, entries) = check_point(&subject, declaration, value)?;
            if declaration.symmetric {
                check_symmetry(&subject, shape, &entries)?;
            }
            starts[variable] = Some(Given {
                shape,
                entries: entries.into(),
            });
            Ok(())
        });
        self.ranks.agree(checked)?;
        self.check_starts_alike(&starts)?;
        let dims = self.resolve(self.program, self.measures(), &starts)?;
        self.resize(dims)?;
        self.starts = starts;
        Ok(())
    }

    /// The starts in the solver's own form.
    pub(super) fn solver_start(&self) -> Start {
        let variables = (0..self.starts.len())
            .map(|variable| self.unknown_start(variable))
            .collect();
        let [multipliers, admm] = self.warm.clone();
        Start {
            variables,
            multipliers,
            admm,
        }
    }

    /// A variable's start, or that of its factor if it is solved for as a product.
    fn unknown_start(&self, variable: usize) -> Option<Arc<[f64]>> {
        let Given { shape, entries } = self.starts[variable].as_ref()?;
        if !self.program.model.is_factored(variable) {
            return Some(entries.clone());
        }
        let root = host::psd_root(MatRef::from_column_major_slice(
            entries, shape.rows, shape.cols,
        ));
        Some(
            root.col_iter()
                .flat_map(|column| column.iter().copied())
                .collect(),
        )
    }
}
