//! The derivatives of the objective as written, at a point of the caller's. They run on the CPU.

use faer::Mat;
use geno_ir::{Model, Op, Program, Shape};

use super::Instance;
use super::results::arrays;
use crate::data::{check_point, fingerprint, too_large};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::session::Binding;
use crate::{Array, Options, Value};

impl Instance<'_> {
    /// The objective and its gradient.
    pub fn gradient(&mut self, variables: Vec<Value<'_>>) -> Result<(f64, Vec<Array>)> {
        let (program, x) = (self.program, self.point(variables)?);
        self.together(|instance| {
            let (mut device, binding) = instance.open(&Options::new())?;
            let (objective, gradient) = gradient(&mut device, binding, program, &x)?;
            Ok((objective, arrays(&program.model, gradient)))
        })
    }

    /// The objective's Hessian, from its product with each unit vector.
    pub fn hessian(&mut self, variables: Vec<Value<'_>>) -> Result<Mat<f64>> {
        let (program, x) = (self.program, self.point(variables)?);
        check_curvature(&program.model)?;
        self.together(|instance| {
            let (len, mut hessian) = (x.len(), Mat::new());
            hessian
                .try_reserve(len, len)
                .map_err(|_| too_large("the Hessian", len, len))?;
            hessian.resize_with(len, len, |_, _| 0.0);
            let (mut device, binding) = instance.open(&Options::new())?;
            gradient(&mut device, binding, program, &x)?;
            let Binding {
                evaluator,
                forms,
                written,
            } = binding;
            let roots: Vec<_> = program
                .hessian_product
                .iter()
                .map(|&id| (id, None))
                .collect();
            let after = written.gradient.as_ref().expect("it has just run");
            let plans = (written.hessian.take())
                .map_or_else(|| evaluator.plan_linear(&mut device, &roots, after), Ok)?;
            let ([once, each], mut unit) = (&*written.hessian.insert(plans), vec![0.0; len]);
            evaluator.run(&mut device, once)?;
            for j in 0..len {
                unit[j] = 1.0;
                device.backend.write(forms.primal.merit.direction, &unit);
                unit[j] = 0.0;
                evaluator.run(&mut device, each)?;
                let mut column = hessian.col_as_slice_mut(j).iter_mut();
                for &view in &each.results {
                    let part = device.fetch(view)?;
                    let entries = part.col_iter().flat_map(|column| column.iter());
                    entries
                        .zip(&mut column)
                        .for_each(|(value, entry)| *entry = *value);
                }
            }
            if !hessian.is_all_finite() {
                return Err(Error::new(
                    "the objective has no finite second derivative at this point",
                ));
            }
            geno_kernels::host::symmetrize(hessian.as_mut());
            Ok(hessian)
        })
    }

    /// The entries of all variables, once they are checked.
    fn point(&self, variables: Vec<Value<'_>>) -> Result<Vec<f64>> {
        self.ranks.check_thread()?;
        let mut x = Vec::new();
        let mut points = self
            .program
            .model
            .variables
            .iter()
            .zip(variables)
            .enumerate();
        let checked = points.try_for_each(|(variable, (declaration, value))| {
            let subject = format!("the value of `{}`", declaration.name);
            let (shape, entries) = check_point(&subject, declaration, value)?;
            x.extend(entries);
            self.check_shape("the value of", variable, shape, &self.dims.local)
        });
        self.ranks.agree(checked)?;
        let mark = || fingerprint(Shape::SCALAR, x.iter().copied().enumerate());
        if self.ranks.are_several() && self.ranks.first_difference(&[mark()]).is_some() {
            return Err(Error::new("the point must be the same on every rank"));
        }
        Ok(x)
    }
}

/// The gradient of a spectral function is a subgradient that counts as constant. Other kinks are flat
/// between their corners, but these are curved, so the Hessian would silently lack their part.
fn check_curvature(model: &Model) -> Result<()> {
    let graph = &model.graph;
    let is_spectral = |&id: &_| matches!(graph.op(id), Op::Spectral(..)) && graph.varies(id);
    let spectral = (graph.ancestors([model.objective]).into_iter()).find(is_spectral);
    spectral.map_or(Ok(()), |id| {
        Err(Error::new(format!(
            "`hessian` has no second derivative of `{}`",
            model.formula(id)
        )))
    })
}

fn gradient(
    device: &mut Device<'_>,
    Binding {
        evaluator,
        forms,
        written,
    }: &mut Binding,
    program: &Program,
    x: &[f64],
) -> Result<(f64, Vec<Mat<f64>>)> {
    let roots = [&program.gradient[..], &[program.model.objective]].concat();
    let plan =
        (written.gradient.take()).map_or_else(|| evaluator.plan_exactly(device, &roots), Ok)?;
    let plan = written.gradient.insert(plan);
    device.backend.write(forms.primal.merit.x, x);
    evaluator.forget(false);
    evaluator.run(device, plan)?;
    let results = plan.results.iter().map(|&view| device.fetch(view));
    let mut results: Vec<_> = results.collect::<Result<_>>()?;
    let objective = results.pop().expect("the last root")[(0, 0)];
    if !objective.is_finite() || results.iter().any(|matrix| matrix.has_nan()) {
        let fault = evaluator.first_fault(device, [program.model.objective])?;
        return Err(Error::new(format!("{} at this point", fault.0)));
    }
    Ok((objective, results))
}
