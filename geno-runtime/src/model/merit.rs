//! A formulation's memory and plans, which last from one solve to the next.

use geno_ir::{Formulation, Id, Shape, Term, Unknown};
use geno_kernels::{View, Wanted};

use crate::device::Device;
use crate::error::Result;
use crate::evaluator::{Evaluator, Plan};

/// Where the unknowns lie within one long vector.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// The offset and shape of each.
    pub blocks: Vec<(usize, Shape)>,
    pub len: usize,
}

impl Layout {
    pub fn new(shapes: impl IntoIterator<Item = Shape>) -> Result<Self> {
        let mut layout = Self {
            blocks: Vec::new(),
            len: 0,
        };
        for shape @ Shape { rows, cols } in shapes {
            layout.blocks.push((layout.len, shape));
            let end = rows
                .checked_mul(cols)
                .and_then(|len| len.checked_add(layout.len));
            layout.len = end.ok_or(geno_kernels::Error::OutOfMemory { rows, cols })?;
        }
        Ok(layout)
    }

    pub fn range(&self, block: usize) -> std::ops::Range<usize> {
        let (offset, shape) = self.blocks[block];
        offset..offset + shape.rows * shape.cols
    }

    /// One unknown's part of a long vector, in its own shape.
    pub fn part(&self, vector: View, block: usize) -> View {
        let (offset, Shape { rows, cols }) = self.blocks[block];
        vector.segment(offset, rows * cols).reshape(rows, cols)
    }

    /// The same by the position of a root, in a plan whose first roots are by unknown.
    pub fn root_part(&self, wanted: Wanted, root: usize) -> Wanted {
        wanted.and_then(|mask| (root < self.blocks.len()).then(|| self.part(mask, root)))
    }
}

/// The inputs of one term.
#[derive(Clone, Copy)]
pub(crate) struct TermInputs {
    pub multiplier: View,
    pub penalty: View,
    pub row_weight: View,
}

/// The values of one term at the current point; see [`Term`].
#[derive(Clone, Copy)]
pub(crate) struct TermValues {
    pub argument: View,
    pub update: View,
    pub weight: View,
    pub stiffness: View,
    pub constraint: Option<[View; 3]>,
}

/// What can be computed at a point once the merit function has been.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    /// [`Merit::values`] and [`Merit::gradient_size`].
    Terms,
    /// The objective, the constant, the gap, the violation, the proximal terms and the objective's
    /// size, into the first slots.
    Totals,
    /// Only the first of those.
    Objective,
    /// What an observer sees, into the slots 2 and 3.
    Progress,
    /// [`Merit::curvature`].
    Curvature,
    /// [`Merit::row_norms`], weighted by the direction.
    RowNorms,
    /// The column norms under the row weights, into [`Merit::image`].
    ColumnNorms,
    /// [`Merit::arguments`]. These alone need no evaluation before them.
    Arguments,
    /// [`Merit::confinement`].
    Confinement,
    /// [`Formulation::pulls`] into [`Merit::image`], and [`Merit::updates`].
    Pulls,
}

/// The merit function of a formulation, bound to data.
pub(crate) struct Merit {
    pub formulation: &'static Formulation,
    /// Whether it is the lifted one, whose methods need its derivatives as matrices.
    pub is_lifted: bool,
    pub layout: Layout,
    /// The entries of all terms.
    pub rows: usize,
    pub x: View,
    pub orthant: View,
    pub direction: View,
    pub inputs: Vec<TermInputs>,
    pub gradient: View,
    /// The derivative by `|x|`, if there is one.
    pub kink: Option<View>,
    pub gradient_size: View,
    pub curvature: View,
    /// The result of a Hessian product or of column norms.
    pub image: View,
    pub values: Vec<TermValues>,
    pub row_norms: Vec<View>,
    /// The terms' arguments at `x`.
    pub arguments: Vec<View>,
    /// The terms' arguments and updates, without the rest of their values.
    pub updates: Vec<[View; 2]>,
    /// Each kind of [`Confinement::weights`](geno_ir::Confinement::weights) that any unknown has.
    pub confinement: [Option<View>; 3],
    /// Computes the gradient, and as its last result the value.
    pub main: Plan,
    plans: [Option<Plan>; 10],
    hessian_product: Option<[Plan; 2]>,
    /// The plans of [`recover`](Self::recover), by their nodes.
    recoveries: Vec<(Vec<Id>, Plan)>,
}

impl Merit {
    /// An evaluation, and the vector work of a first-order step.
    pub fn iteration_cost(&self) -> f64 {
        self.main.cost + 10.0 * crate::cost::map(self.layout.len, 20)
    }

    pub fn new(
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        formulation: &'static Formulation,
    ) -> Result<Self> {
        let unknowns = &formulation.unknowns;
        let layout = Layout::new(
            unknowns
                .iter()
                .map(|unknown| evaluator.shape(unknown.value)),
        )?;
        let mut vector = || evaluator.allocate(device, Shape::new(layout.len, 1));
        let [x, orthant, direction, gradient] = [vector()?, vector()?, vector()?, vector()?];
        let [gradient_size, curvature, image] = [vector()?, vector()?, vector()?];
        let kink = unknowns
            .iter()
            .any(|unknown| unknown.kink.is_some())
            .then(vector)
            .transpose()?;
        for (block, unknown) in unknowns.iter().enumerate() {
            for (leaf, view) in [
                (unknown.value, x),
                (unknown.orthant, orthant),
                (unknown.direction, direction),
            ] {
                evaluator.attach(leaf, layout.part(view, block));
            }
        }
        let mut input = |leaf| evaluator.input(device, leaf);
        let inputs = (formulation.terms.iter())
            .map(|term| {
                Ok(TermInputs {
                    multiplier: input(term.multiplier)?,
                    penalty: input(term.penalty)?,
                    row_weight: input(term.row_weight)?,
                })
            })
            .collect::<Result<_>>()?;
        let mut merit = Self {
            formulation,
            is_lifted: false,
            layout,
            rows: formulation
                .terms
                .iter()
                .map(|term| evaluator.total_len(term.argument))
                .sum(),
            x,
            orthant,
            direction,
            inputs,
            gradient,
            kink,
            gradient_size,
            curvature,
            image,
            values: Vec::new(),
            row_norms: Vec::new(),
            arguments: Vec::new(),
            updates: Vec::new(),
            confinement: [None; 3],
            main: Plan::default(),
            plans: Default::default(),
            hessian_product: None,
            recoveries: Vec::new(),
        };
        let mut roots = merit.by_unknown(gradient, |unknown| Some(unknown.gradient));
        roots.extend(
            kink.into_iter()
                .flat_map(|kink| merit.by_unknown(kink, |unknown| unknown.kink)),
        );
        // Later plans may read the value again, so its home must not be a slot, which others overwrite.
        roots.push((formulation.merit, None));
        merit.main = evaluator.plan(device, &roots, None)?;
        let main = &mut merit.main;
        let [cost, densest, widest] =
            (device.ranks).max([main.cost, main.densest as f64, main.widest]);
        (main.cost, main.densest, main.widest) = (cost, densest as usize, widest);
        Ok(merit)
    }

    /// Roots that fill a long vector.
    fn by_unknown(
        &self,
        vector: View,
        node: impl Fn(&Unknown) -> Option<Id>,
    ) -> Vec<(Id, Option<View>)> {
        let unknowns = self.formulation.unknowns.iter().enumerate();
        unknowns
            .filter_map(|(block, unknown)| {
                Some((node(unknown)?, Some(self.layout.part(vector, block))))
            })
            .collect()
    }

    /// Computes a quantity at the point of the last evaluation.
    pub fn compute(
        &mut self,
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        quantity: Quantity,
    ) -> Result<()> {
        let plan = match &self.plans[quantity as usize] {
            Some(plan) => plan,
            None => {
                let plan = self.plan(device, evaluator, quantity)?;
                self.plans[quantity as usize].insert(plan)
            }
        };
        evaluator.run(device, plan)
    }

    fn plan(
        &mut self,
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        quantity: Quantity,
    ) -> Result<Plan> {
        let f = self.formulation;
        let slots = |device: &Device<'_>, first, nodes: &[Id]| {
            (first..)
                .zip(nodes)
                .map(|(k, &id)| (id, Some(device.slot(k))))
                .collect()
        };
        let anywhere = |id| (id, None);
        let term_nodes = |term: &Term| {
            let own = [term.argument, term.update, term.weight, term.stiffness];
            own.into_iter().chain(term.constraint.into_iter().flatten())
        };
        let roots: Vec<_> = match quantity {
            Quantity::Terms => {
                let sizes =
                    self.by_unknown(self.gradient_size, |unknown| Some(unknown.gradient_size));
                f.terms
                    .iter()
                    .flat_map(term_nodes)
                    .map(anywhere)
                    .chain(sizes)
                    .collect()
            }
            Quantity::Arguments => f.terms.iter().map(|term| anywhere(term.argument)).collect(),
            Quantity::Totals => slots(
                device,
                0,
                &[
                    f.objective,
                    f.constant,
                    f.gap,
                    f.violation,
                    f.proximal,
                    f.objective_size,
                ],
            ),
            Quantity::Confinement => {
                let mut roots = Vec::new();
                for (kind, vector) in self.confinement.iter_mut().enumerate() {
                    for (block, own) in f.confinement.iter().enumerate() {
                        let Some(weights) = own.weights()[kind] else {
                            continue;
                        };
                        let whole = vector.map_or_else(
                            || evaluator.allocate(device, Shape::new(self.layout.len, 1)),
                            Ok,
                        )?;
                        roots.push((
                            weights,
                            Some(self.layout.part(*vector.insert(whole), block)),
                        ));
                    }
                }
                roots
            }
            Quantity::Pulls => {
                let pulls = f.pulls.iter().flatten().enumerate();
                let pulls =
                    pulls.map(|(block, &id)| (id, Some(self.layout.part(self.image, block))));
                f.terms
                    .iter()
                    .flat_map(|term| [term.argument, term.update])
                    .map(anywhere)
                    .chain(pulls)
                    .collect()
            }
            Quantity::Objective => slots(device, 0, &[f.objective]),
            Quantity::Progress => slots(device, 2, &f.progress),
            Quantity::Curvature => {
                self.by_unknown(self.curvature, |unknown| Some(unknown.curvature))
            }
            Quantity::RowNorms => f
                .terms
                .iter()
                .map(|term| anywhere(term.row_norms))
                .collect(),
            Quantity::ColumnNorms => {
                self.by_unknown(self.image, |unknown| Some(unknown.column_norms))
            }
        };
        let plan = evaluator.plan(
            device,
            &roots,
            (quantity != Quantity::Arguments).then_some(&self.main),
        )?;
        let mut results = plan.results.iter().copied();
        let mut next = || results.next().expect("a result for each root");
        match quantity {
            Quantity::Terms => {
                let values = |term: &Term| TermValues {
                    argument: next(),
                    update: next(),
                    weight: next(),
                    stiffness: next(),
                    constraint: term.constraint.map(|_| [next(), next(), next()]),
                };
                self.values = f.terms.iter().map(values).collect();
            }
            Quantity::Pulls => self.updates = f.terms.iter().map(|_| [next(), next()]).collect(),
            Quantity::RowNorms => self.row_norms.clone_from(&plan.results),
            Quantity::Arguments => self.arguments.clone_from(&plan.results),
            _ => {}
        }
        Ok(plan)
    }

    /// Some nodes at the last evaluation.
    pub fn recover(
        &mut self,
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        nodes: &[Id],
    ) -> Result<Vec<View>> {
        let known = self.recoveries.iter().position(|own| own.0 == nodes);
        let position = known.unwrap_or(self.recoveries.len());
        if known.is_none() {
            let roots: Vec<_> = nodes.iter().map(|&id| (id, None)).collect();
            let plan = evaluator.plan(device, &roots, Some(&self.main))?;
            self.recoveries.push((nodes.to_vec(), plan));
        }
        let plan = &self.recoveries[position].1;
        evaluator.run(device, plan)?;
        Ok(plan.results.clone())
    }

    /// The plans for Hessian products from the direction into the image: one for each point, and
    /// one for each direction.
    pub fn hessian_product(
        &mut self,
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
    ) -> Result<(&[Plan; 2], &Layout)> {
        let plans = match self.hessian_product.take() {
            Some(plans) => plans,
            None => {
                let roots = self.by_unknown(self.image, |unknown| Some(unknown.hessian_product));
                evaluator.plan_linear(device, &roots, &self.main)?
            }
        };
        Ok((self.hessian_product.insert(plans), &self.layout))
    }
}
