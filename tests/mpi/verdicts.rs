//! Verdicts other than `Optimal`, and cones, whose evidence rests on the rows of all ranks.

use geno::faer::Mat;
use geno::{Options, Status, geno};

use crate::{assert_shared, on_ranks, own_rows};

const ROWS: usize = 40;

#[test]
#[ignore = "needs MPI"]
fn a_row_on_one_rank_decides_whether_there_is_an_optimum() {
    geno! {
        struct Separating;
        parameters Vector margin sharded
        variables Scalar w
        min sum(softplus(-w*margin))
    }
    geno! {
        struct Tilted;
        parameters Vector margin sharded
        variables Scalar w
        min sum(relu(-w*margin).^2) - w
    }
    on_ranks(&[2, 4], |world| {
        let mut margins = [1.0; ROWS];
        let own = own_rows(world, ROWS);
        let mut separating = Separating::new_sharded(world, &margins[own.clone()]).unwrap();
        let mut tilted = Tilted::new_sharded(world, &margins[own.clone()]).unwrap();
        let first = separating.run(&Options::new()).unwrap();
        let second = tilted.run(&Options::new()).unwrap();
        let statuses = [first.report().status, second.report().status];
        assert_eq!(statuses, [Status::Unattained, Status::Unbounded]);
        let rays = [first.ray().unwrap().w, second.ray().unwrap().w];
        assert!(rays.iter().all(|&ray| ray > 0.0));
        assert_shared(world, rays);

        // The odds are then 39 to 1, and the second objective is w² - w.
        margins[0] = -1.0;
        separating.set_margin(&margins[own.clone()]).unwrap();
        tilted.set_margin(&margins[own]).unwrap();
        assert!((separating.solve().unwrap().w - 39_f64.ln()).abs() < 1e-5);
        assert!((tilted.solve().unwrap().w - 0.5).abs() < 1e-5);
    });
}

#[test]
#[ignore = "needs MPI"]
fn a_semidefinite_fit_to_sharded_rows() {
    geno! {
        parameters Matrix X sharded, Y sharded
        variables Matrix W psd
        min sum_squares(X*W - Y)
    }
    on_ranks(&[2, 4], |world| {
        // With orthogonal columns, the fit is the target without its eigenvalue of -1.
        let x = Mat::from_fn(ROWS, 2, |i, j| f64::from(i % 2 == j));
        let y = Mat::from_fn(ROWS, 2, |i, j| if i % 2 == j { 1.0 } else { 2.0 });
        let [x, y] = [&x, &y].map(|all| all.get(own_rows(world, ROWS), ..));
        let fit = Solver::new_sharded(world, x, y).unwrap().solve().unwrap();
        assert!((&fit.W - Mat::<f64>::full(2, 2, 1.5)).norm_max() < 1e-4);
        assert_shared(world, [fit.objective()]);
    });
}
