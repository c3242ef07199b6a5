//! The examples that show geno inside a program.

#[expect(dead_code, reason = "it has a `main`")]
#[path = "../../examples/cross_validation.rs"]
mod cross_validation;
#[expect(dead_code, reason = "it has a `main`")]
#[path = "../../examples/service.rs"]
mod service;
#[expect(dead_code, reason = "it has a `main`")]
#[path = "../../examples/tariff.rs"]
mod tariff;

use geno::faer::{Mat, col};

use crate::checks::assert_close;

/// The figures are those of CVXPY with Clarabel, on the rows that pandas' `dropna` leaves.
#[test]
fn the_tariff_is_that_of_another_solver() {
    let table = geno::io::read_csv("docs/samples/claims.csv").unwrap();
    let (fit, regions) = tariff::fit(&table).unwrap();
    assert_eq!(regions, ["east", "north", "south"]);
    assert_close(fit.objective(), 635.735075, 1e-6);
    assert_close(fit.by_age[0], -0.309379, 1e-4);
    assert_close(fit.by_region[1], -0.15, 1e-6);
}

/// With one column of ones, a fold's weight is the mean of its training rows less `lambda`.
#[test]
fn each_fold_is_scored_on_the_rows_that_it_has_not_seen() {
    let (x, y) = (Mat::ones(4, 1), col![1.0, 2.0, 3.0, 6.0]);
    let errors = cross_validation::validate(x.into(), &y, 2, &[10.0, 1.0]).unwrap();
    assert_close(errors[0], (1.0 + 4.0 + 9.0 + 36.0) / 4.0, 1e-5);
    assert_close(errors[1], (4.0 + 0.0 + 1.0 + 25.0) / 4.0, 1e-5);
}

/// With a unit covariance, the shares are half the returns, shifted to sum to 1.
#[test]
fn a_desk_follows_its_data_through_an_error_a_new_size_and_a_restart() {
    let mut desk = service::Desk::new(Mat::identity(2, 2), &[0.0; 2]).unwrap();
    assert_close(desk.quote(&[0.1, 0.5]).unwrap()[0], 0.4, 1e-5);
    assert!(desk.quote(&[0.0; 3]).is_err());
    let stale = desk.save().unwrap();
    let unit = geno::ToVec::to_vec(&Mat::<f64>::identity(4, 4));
    desk.relist(&unit, &[0.0; 4]).unwrap();
    assert!(desk.restore(&stale).is_err());
    assert_close(desk.quote(&[0.4, 0.0, 0.0, 0.0]).unwrap()[0], 0.4, 1e-5);
    let mut restarted = service::Desk::new(Mat::identity(4, 4), &[0.0; 4]).unwrap();
    restarted.restore(&desk.save().unwrap()).unwrap();
    assert_close(
        restarted.quote(&[0.0, 0.8, 0.0, 0.0]).unwrap()[1],
        0.55,
        1e-5,
    );
}
