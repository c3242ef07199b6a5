//! Portfolios.

use geno::faer::Mat;
use geno::{Options, geno};
use geno_support::Result;

use crate::data::Array::{Dense, Scalar, Vector};
use crate::data::Data;
use crate::instance::{Fits, Instance, fit, instance};
use crate::recipes::Recipe;

pub const ALL: &[Instance] = &[
    instance(
        "factor-portfolio",
        |r| factors(r, 6000, 50),
        factor_portfolio,
    ),
    instance("rebalancing", |r| factors(r, 3000, 30), rebalancing),
    instance("risk-limit", |r| scenarios(r, 800, 400), risk_limit),
    instance("cvar", |r| scenarios(r, 3000, 100), cvar),
    instance("kelly", |r| scenarios(r, 3000, 100), kelly),
];

/// A covariance `F F' + diag(d)`, and a portfolio that is held now.
fn factors(r: &mut Recipe, assets: usize, factors: usize) -> Result<Data> {
    let n = r.scaled(assets);
    Ok(Data::new([
        ("F", Dense(r.random.normal_matrix(n, factors, 0.05))),
        ("d", Vector(r.between(n, 0.01, 0.1))),
        ("mu", Vector(r.random.normal_vector(n, 0.01))),
        ("held", Vector(r.random.distribution(n))),
    ]))
}

/// Returns by scenario and asset, which share a market.
fn scenarios(r: &mut Recipe, scenarios: usize, assets: usize) -> Result<Data> {
    let (m, n) = (r.scaled(scenarios), r.scaled(assets));
    let (market, mean) = (r.random.normal_vector(m, 0.04), r.between(n, 0.0, 0.02));
    let (beta, own) = (r.between(n, 0.2, 1.5), r.between(n, 0.03, 0.15));
    let returns = Mat::from_fn(m, n, |i, j| {
        mean[j] + beta[j] * market[i] + own[j] * r.random.normal()
    });
    Ok(Data::new([
        ("R", Dense(returns)),
        ("mu", Vector(mean)),
        ("limit", Scalar(0.03)),
    ]))
}

fn factor_portfolio(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix F; Vector d, mu
        variables Vector x
        max mu.T*x - 5*(norm2(F.T*x)^2 + d.T*x.^2)
        st sum(x) == 1; x >= 0
    }
    let mut solver = Solver::new(d.dense("F"), d.vector("d"), d.vector("mu"))?;
    Ok(vec![fit!(solver.run(options)?, x)])
}

fn rebalancing(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix F; Vector d, mu, held
        variables Vector x
        max mu.T*x - 5*(norm2(F.T*x)^2 + d.T*x.^2) - 0.05*sum(abs(x - held).^1.5)
        st sum(x) == 1; norm1(x) <= 1.6
    }
    let mut solver = Solver::new(
        d.dense("F"),
        d.vector("d"),
        d.vector("mu"),
        d.vector("held"),
    )?;
    Ok(vec![fit!(solver.run(options)?, x)])
}

fn risk_limit(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix R; Vector mu; Scalar limit
        variables Vector x
        max mu.T*x
        st norm2(R*x)/sqrt(rows(R)) <= limit; sum(x) == 1; x >= 0
    }
    let mut solver = Solver::new(d.dense("R"), d.vector("mu"), d.scalar("limit"))?;
    Ok(vec![fit!(solver.run(options)?, x)])
}

fn cvar(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix R; Vector mu
        variables Vector x; Scalar level
        min level + mean(relu(-R*x - level))/0.05
        st mu.T*x >= 0.012; sum(x) == 1; x >= 0
    }
    let mut solver = Solver::new(d.dense("R"), d.vector("mu"))?;
    Ok(vec![fit!(solver.run(options)?, x, level)])
}

fn kelly(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix R
        variables Vector x
        max sum(log(1 + R*x))
        st sum(x) == 1; x >= 0
    }
    Ok(vec![fit!(Solver::new(d.dense("R"))?.run(options)?, x)])
}
