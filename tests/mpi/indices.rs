//! An `Index` that is split with the rows, so that some ranks lack some groups.

use geno::faer::Mat;
use geno::mpi::traits::Communicator;
use geno::{Method, Options, geno};

use crate::{ROWS, Samples, assert_shared, on_ranks, own_rows, samples};

geno! {
    struct Effects;
    parameters Matrix X sharded Vector y sharded Index g sharded, blocks
    variables Vector w, u[max(g) + 1]
    let score = X*w + u[g]
    pub let means = mean(score, by=g)
    min
        -mean(log_normcdf(y.*score)) + 0.01*(sum_squares(u) + sum(norm2(w, by=blocks)))
            + 0.1*sum_squares(means) + 0.01*sum(logsumexp(score, by=g)) + 0.01*norm(score - y, 3)
}

geno! {
    struct Ratings;
    parameters Index i sharded, j sharded Vector y sharded Matrix P, Q
    variables Matrix U, V
    min sum_squares((U*V.T)[i, j] - y) + 100*(sum_squares(U - P) + sum_squares(V - Q))
}

#[test]
#[ignore = "needs MPI"]
fn groups_and_picks_span_the_ranks() {
    on_ranks(&[2, 4], |world| {
        let (Samples { x, y, .. }, own) = (&samples(ROWS), own_rows(world, ROWS));
        let (g, j): (Vec<_>, Vec<_>) = (0..ROWS).map(|i| (i / 80, i % 7)).collect();
        let blocks = Vec::from_iter((0..x.ncols()).map(|j| j / 3));
        let (p, q) = (&Mat::<f64>::ones(5, 2), x.get(..7, ..2));
        let effects = Effects::new(x, y, &g, &blocks).unwrap().solve().unwrap();
        let ratings = Ratings::new(&g, &j, y, p, q).unwrap().solve().unwrap();
        let (x, y, g, j) = (
            x.get(own.clone(), ..),
            &y[own.clone()],
            &g[own.clone()],
            &j[own],
        );
        for method in [Method::Auto, Method::LbfgsB, Method::Newton] {
            let options = &Options::new().method(method);
            let fit = Effects::new_sharded(world, x, y, g, &blocks)
                .unwrap()
                .solve_with(options)
                .unwrap();
            assert!((fit.objective() / effects.objective() - 1.0).abs() < 1e-6);
            assert!((&fit.means - &effects.means).norm_max() < 1e-3);
            assert_shared(world, fit.u.iter().chain(fit.means.iter()).copied());

            let fit = Ratings::new_sharded(world, g, j, y, p, q)
                .unwrap()
                .solve_with(options)
                .unwrap();
            assert!((&fit.U - &ratings.U).norm_max() < 1e-3);
            assert_shared(world, fit.V.col(0).iter().copied());
        }
        let error = Ratings::new_sharded(world, g, j, y, p.get(..4, ..), q)
            .unwrap_err()
            .to_string();
        let (rank, first) = if world.size() == 2 {
            (1, ROWS / 3)
        } else {
            (3, ROWS / 4)
        };
        let expected = format!("on rank {rank}: `i` holds 4 at entry {}", 320 - first);
        assert!(error.starts_with(&expected), "{error}");
        let gapped = Vec::from_iter(g.iter().map(|&group| if group == 2 { 0 } else { group }));
        let error = Effects::new_sharded(world, x, y, &gapped, &blocks)
            .unwrap_err()
            .to_string();
        assert!(error.contains("`g` never holds 2"), "{error}");
    });
}
