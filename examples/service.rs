//! A solver that lives in a struct: its data changes in value and in size, and it survives a restart.
//!
//! `cargo run --example service`

use geno::faer::Mat;
use geno::{Error, ToVec, geno};

geno! {
    pub struct Portfolio;

    parameters
        Matrix covariance psd
        Vector returns
    variables
        Vector shares
    max
        returns.T*shares - shares.T*covariance*shares
    st
        sum(shares) == 1
        shares >= 0
}

/// What a service keeps between requests.
pub struct Desk {
    solver: Portfolio<'static>,
    last: Option<PortfolioSolution>,
}

impl Desk {
    /// The solver takes the matrix, and so borrows nothing.
    pub fn new(covariance: Mat<f64>, returns: &[f64]) -> Result<Self, Error> {
        Ok(Self {
            solver: Portfolio::new(covariance, returns)?,
            last: None,
        })
    }

    /// The shares for new returns of the same assets. Bad data leaves the desk as it was.
    pub fn quote(&mut self, returns: &[f64]) -> Result<Vec<f64>, Error> {
        self.solver.set_returns(returns)?;
        let fit = self.solver.solve()?;
        self.solver.warm_start(&fit)?;
        Ok(self.last.insert(fit).shares.to_vec())
    }

    /// Changes to another set of assets.
    pub fn relist(&mut self, covariance: &[Vec<f64>], returns: &[f64]) -> Result<(), Error> {
        self.solver.reload(covariance, returns)?;
        self.last = None;
        Ok(())
    }

    /// The last solution, as JSON.
    pub fn save(&self) -> serde_json::Result<String> {
        serde_json::to_string(&self.last)
    }

    /// Makes a saved solution the start of the next quote. One for other assets is an error.
    pub fn restore(&mut self, saved: &str) -> Result<(), Box<dyn std::error::Error>> {
        if let Some(fit) = serde_json::from_str(saved)? {
            self.solver.warm_start(&fit)?;
            self.last = Some(fit);
        }
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut desk = Desk::new(Mat::identity(2, 2), &[0.0, 0.0])?;
    println!("{:.3?}", desk.quote(&[0.1, 0.5])?);
    println!("{}", desk.quote(&[0.1, 0.5, 0.3]).unwrap_err());

    let covariance = [
        vec![1.0, 0.2, 0.0],
        vec![0.2, 2.0, 0.0],
        vec![0.0, 0.0, 0.5],
    ];
    desk.relist(&covariance, &[0.0; 3])?;
    println!("{:.3?}", desk.quote(&[0.1, 0.5, 0.3])?);

    let saved = desk.save()?;
    desk.restore(&saved)?;
    println!("{:.3?}", desk.quote(&[0.1, 0.6, 0.3])?);
    Ok(())
}
