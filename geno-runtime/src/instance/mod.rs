//! A model with its data: what a generated solver wraps.

mod compiled;
mod derivatives;
mod reporting;
mod results;
mod sessions;
mod sizing;
mod solving;
mod starts;

use std::fmt;

use geno_ir::{Kind, Program};

use crate::data::{Data, Usage, check_parameter, derive_indices, derive_rest};
use crate::error::{Error, Result};
use crate::evaluator::Dims;
use crate::{Ranks, Value};
pub use compiled::Compiled;
use sessions::Sessions;
use starts::Given;

/// A model with its data, starts and back ends.
///
/// Nothing in it may have a destructor that knows of `'a`: callers pass data that is declared
/// after the solver.
pub struct Instance<'a> {
    /// The model as written, and the program that suits the data. Its hidden parameters follow the
    /// caller's in `data`.
    written: &'static Program,
    program: &'static Program,
    usage: &'static [Usage],
    ranks: Ranks,
    data: Vec<Data<'a>>,
    starts: Vec<Option<Given>>,
    /// Those that came with the parameters.
    first_starts: Vec<Option<Given>>,
    /// From a warm start: the multipliers by term, and ADMM's state.
    warm: [Vec<Vec<f64>>; 2],
    dims: Dims,
    sessions: Sessions<'a>,
}

impl<'a> Instance<'a> {
    /// Checks the parameters, and the starts of the variables whose size they do not fix.
    pub fn new(
        model: &'static Compiled,
        parameters: Vec<Value<'a>>,
        starts: Vec<Value<'_>>,
    ) -> Result<Self> {
        Self::among(Ranks::default(), model, parameters, starts)
    }

    /// The same, with this rank's rows of the sharded parameters.
    pub fn among(
        ranks: Ranks,
        model: &'static Compiled,
        parameters: Vec<Value<'a>>,
        starts: Vec<Value<'_>>,
    ) -> Result<Self> {
        let (program, usage) = model.read();
        Self::load(ranks, program, usage, parameters, starts)
    }

    /// Replaces all that `new` has taken.
    pub fn reload(&mut self, parameters: Vec<Value<'a>>, starts: Vec<Value<'_>>) -> Result<()> {
        self.ranks.check_thread()?;
        let loaded = Self::load(
            self.ranks.clone(),
            self.written,
            self.usage,
            parameters,
            starts,
        )?;
        // Only a GPU's session has libraries and kernels that are worth keeping.
        let mut sessions = std::mem::take(&mut self.sessions);
        sessions.cpu = None;
        sessions.reset(loaded.data.len());
        *self = Self { sessions, ..loaded };
        Ok(())
    }

    fn load(
        ranks: Ranks,
        program: &'static Program,
        usage: &'static [Usage],
        parameters: Vec<Value<'a>>,
        starts: Vec<Value<'_>>,
    ) -> Result<Self> {
        let declared = program.model.own_parameters().iter().zip(usage);
        let data = declared
            .zip(parameters)
            .map(|((declaration, &usage), value)| check_parameter(declaration, usage, value));
        let mut own: Vec<Data<'a>> = ranks.agree(data.collect())?;
        for (data, declaration) in own.iter_mut().zip(&program.model.parameters) {
            data.join_groups(declaration, &ranks);
        }
        let (written, (program, data)) = (program, specialize(program, &ranks, &own));
        let mut instance = Self {
            written,
            program,
            usage,
            ranks,
            starts: vec![None; program.model.variables.len()],
            first_starts: Vec::new(),
            warm: Default::default(),
            dims: Dims::default(),
            sessions: Sessions::default(),
            data,
        };
        instance.check_alike(instance.own().iter().enumerate())?;
        instance.set_starts(
            program
                .model
                .sizes
                .free_variables()
                .iter()
                .copied()
                .zip(starts),
        )?;
        instance.first_starts = instance.starts.clone();
        Ok(instance)
    }

    /// Replaces a parameter.
    pub fn set(&mut self, parameter: usize, value: Value<'a>) -> Result<()> {
        self.ranks.check_thread()?;
        let declaration = &self.program.model.parameters[parameter];
        let mut data =
            self.ranks
                .agree(check_parameter(declaration, self.usage[parameter], value))?;
        data.join_groups(declaration, &self.ranks);
        self.check_alike([(parameter, &data)])?;
        let size = |data: &Data<'_>| match data.measure() {
            measure if declaration.kind == Kind::Index => (measure.rows, 1),
            measure => (measure.rows, measure.cols),
        };
        let [is_resized] = self.ranks.any([size(&data) != size(&self.data[parameter])]);
        let resolve = |program, measures: Vec<_>| {
            let with = |starts| self.resolve(program, measures.clone(), starts);
            // A scalar or an index can change a size too, which only a start may stand against.
            with(&self.starts).map_err(|error| {
                match is_resized || with(&self.first_starts).is_ok() {
                    true => Error::new(format!(
                        "{error}; `reload` takes all parameters at once, in any sizes"
                    )),
                    false => error,
                }
            })
        };
        let mut hidden = self
            .written
            .variants
            .iter()
            .chain([self.written])
            .flat_map(|program| &program.model.derived);
        if hidden.any(|derived| derived.sources().contains(&parameter)) {
            let mut own = self.own().to_vec();
            own[parameter] = data;
            let (program, data) = specialize(self.written, &self.ranks, &own);
            let dims = resolve(program, data.iter().map(Data::measure).collect())?;
            return self.rebuild(program, data, dims);
        }
        let mut measures = self.measures();
        measures[parameter] = data.measure();
        let dims = resolve(self.program, measures)?;
        self.resize(dims)?;
        self.data[parameter] = data;
        self.sessions.invalidate(parameter);
        Ok(())
    }

    /// The parameters that the caller has passed.
    fn own(&self) -> &[Data<'a>] {
        &self.data[..self.written.model.own_parameters().len()]
    }

    /// Completes the hidden parameters, and starts the back ends afresh.
    fn rebuild(
        &mut self,
        program: &'static Program,
        mut data: Vec<Data<'a>>,
        dims: Dims,
    ) -> Result<()> {
        self.ranks
            .agree(derive_rest(&program.model, &mut data, &dims.local))?;
        self.sessions.reset(data.len());
        let is_other = dims != self.dims || !std::ptr::eq(program, self.program);
        if self.ranks.any([is_other]) == [true] {
            self.warm = Default::default();
        }
        (self.program, self.data, self.dims) = (program, data, dims);
        Ok(())
    }

    fn resize(&mut self, dims: Dims) -> Result<()> {
        if self.ranks.any([dims != self.dims]) == [false] {
            return Ok(());
        }
        self.rebuild(self.program, self.data.clone(), dims)
    }
}

/// The program that suits the caller's parameters, and those with its hidden indices.
fn specialize<'a>(
    written: &'static Program,
    ranks: &Ranks,
    own: &[Data<'a>],
) -> (&'static Program, Vec<Data<'a>>) {
    let variants = written.variants.iter().filter(|_| !ranks.are_several());
    let mut suitable = variants
        .chain([written])
        .filter_map(|program| Some((program, derive_indices(&program.model, own)?)));
    suitable
        .next()
        .expect("the model as written holds for any data")
}

/// A clone shares the data, and has back ends of its own.
impl Clone for Instance<'_> {
    fn clone(&self) -> Self {
        Self {
            ranks: self.ranks.clone(),
            data: self.data.clone(),
            starts: self.starts.clone(),
            first_starts: self.first_starts.clone(),
            warm: self.warm.clone(),
            dims: self.dims.clone(),
            sessions: Sessions::default(),
            ..*self
        }
    }
}

impl fmt::Debug for Instance<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (model, dims) = (&self.written.model, &self.dims.local);
        let sizes = model
            .own_parameters()
            .iter()
            .chain(&model.variables)
            .map(|declaration| {
                (
                    &declaration.name,
                    format!(
                        "{} × {}",
                        dims[declaration.shape.rows], dims[declaration.shape.cols]
                    ),
                )
            });
        f.debug_map().entries(sizes).finish()
    }
}
