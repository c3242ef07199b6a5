//! What an instance is, and what solving it gives.

use geno::faer::{Col, Mat, MatRef};
use geno::{Error, Options, Report};
use geno_support::Result;

use crate::data::Data;
use crate::recipes::Recipe;

pub struct Instance {
    pub name: &'static str,
    pub data: fn(&mut Recipe) -> Result<Data>,
    pub solve: fn(&Data, &Options) -> Fits,
}

/// One fit, or those of a path.
pub type Fits = std::result::Result<Vec<Fit>, Error>;

pub struct Fit {
    pub variables: Vec<Box<dyn Variable>>,
    pub objective: f64,
    pub report: Report,
}

/// A variable as the solver returned it, since a copy would be timed.
pub trait Variable {
    fn matrix(&self) -> MatRef<'_, f64>;
}

impl Variable for f64 {
    fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(std::slice::from_ref(self), 1, 1)
    }
}

impl Variable for Col<f64> {
    fn matrix(&self) -> MatRef<'_, f64> {
        self.as_mat()
    }
}

impl Variable for Mat<f64> {
    fn matrix(&self) -> MatRef<'_, f64> {
        self.as_ref()
    }
}

/// A `Fit` from a solution of any model, and the names of its variables.
macro_rules! fit {
    ($solution:expr, $($variable:ident),+) => {{
        let solution = $solution;
        $crate::instance::Fit {
            objective: solution.objective(),
            report: solution.report().clone(),
            variables: vec![$(Box::new(solution.$variable)),+],
        }
    }};
}
pub(crate) use fit;

pub const fn instance(
    name: &'static str,
    data: fn(&mut Recipe) -> Result<Data>,
    solve: fn(&Data, &Options) -> Fits,
) -> Instance {
    Instance { name, data, solve }
}
