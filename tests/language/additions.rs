//! Names, indices and groups: what their solvers return, refuse and hold in memory.

use geno::faer::sparse::{SparseRowMat, Triplet};
use geno::faer::{Col, Mat, mat};
use geno::{Error, Options, Status, geno};

use crate::stable::{N, within_memory};
use crate::{assert_all_near, assert_near};

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, Error>, message: &str) {
    assert_eq!(result.unwrap_err().to_string(), message);
}

#[test]
fn a_public_name_is_a_field_of_the_solution() {
    geno! {
        parameters Matrix A Vector b
        variables Vector x
        pub let r = A*x - b
        pub let loss = sum_squares(r)
        let twice = 2*x
        pub let outer = twice*r.T
        pub let totals = sum(A, axis=0)
        min loss
    }
    let a = mat![[1.0], [1.0]];
    let mut solver = Solver::new(&a, &[1.0, 3.0]).unwrap();
    let fit = solver.solve().unwrap();
    assert_all_near(&fit.r, &[1.0, -1.0], 1e-6);
    assert_all_near(&fit.totals, &[2.0], 0.0);
    assert_near(fit.loss, 2.0, 1e-9);
    assert_near((&fit.outer - mat![[4.0, -4.0]]).norm_max(), 0.0, 1e-5);

    solver.set_b(&[0.0, 6.0]).unwrap();
    assert_all_near(&solver.solve().unwrap().r, &[3.0, -3.0], 1e-6);
}

#[test]
fn a_public_name_sees_a_definite_variable_and_not_its_factor() {
    geno! {
        parameters Matrix S symmetric
        variables Matrix X psd
        pub let entries = vec(X)
        min tr(inv(X)) + tr(S*X)
    }
    let fit = Solver::new(&mat![[4.0, 0.0], [0.0, 0.25]])
        .unwrap()
        .solve()
        .unwrap();
    assert_all_near(&fit.entries, &[0.5, 0.0, 0.0, 2.0], 1e-4);
}

#[test]
fn the_new_words_are_still_names() {
    geno!(
        "parameters vector let, pub, axis, by, Index variables vector diff min norm2(diff - let - pub - axis - by - Index)^2"
    );
    let one = &[1.0];
    let fit = Solver::new(one, one, one, one, one)
        .unwrap()
        .solve()
        .unwrap();
    assert_all_near(&fit.diff, &[5.0], 1e-6);
}

geno! {
    struct Effects;
    parameters Vector y Index g
    variables Vector u[max(g) + 1]
    pub let means = mean(y, by=g)
    min norm2(u[g] - y)^2
}

#[test]
fn an_index_can_be_replaced_by_one_with_other_groups() {
    let mut solver = Effects::new(&[1.0, 2.0, 6.0], &[1_usize, 0, 1]).unwrap();
    assert_all_near(&solver.solve().unwrap().u, &[2.0, 3.5], 1e-6);
    solver.set_g(&vec![2_u32, 1, 0]).unwrap();
    assert_all_near(&solver.solve().unwrap().u, &[6.0, 2.0, 1.0], 1e-6);
    assert!(solver.set_g(&[0, 1]).is_err());
    assert_all_near(&solver.solve().unwrap().means, &[6.0, 2.0, 1.0], 0.0);
}

#[test]
fn a_bad_index_is_named_with_its_entry() {
    geno! {
        parameters Matrix A Index i, j
        variables Scalar s
        min norm2(A[i, j] - s)
    }
    let a = &Mat::<f64>::ones(2, 3);
    assert_refused(
        Solver::new(a, &[0, 2], &[0, 2]),
        "`i` holds 2 at entry 1, but `A[i, j]` needs indices below 2, the number of rows of `A`",
    );
    assert_refused(
        Solver::new(a, &[0, 1], &[3, 2]),
        "`j` holds 3 at entry 0, but `A[i, j]` needs indices below 3, the number of columns of `A`",
    );
    assert_refused(
        Solver::new(a, &[0, 1], &[0]),
        "`j` has 1 entry, but `A[i, j]` needs 2, the number of entries of `i`",
    );
    assert_refused(
        Solver::new(a, &[0, -1], &[0, 0]),
        "`i` holds -1 at entry 1, but an index is from 0 to 4294967294",
    );
    assert_refused(
        Solver::new(a, &[usize::MAX], &[0]),
        &format!(
            "`i` holds {} at entry 0, but an index is from 0 to 4294967294",
            usize::MAX
        ),
    );
    assert_refused(
        Effects::new(&[1.0, 2.0], &[0, 2]),
        "`g` never holds 1, but `mean(y, by=g)` needs an entry in every group",
    );
}

#[test]
fn an_index_or_a_group_can_be_empty() {
    geno! {
        parameters Vector y Index picks, g
        variables Vector x
        min 0.5*norm2(x - y)^2 + norm1(x[picks]) + sum(norm2(x, by=g))
    }
    let fit = Solver::new(&[3.0, 4.0], &[0_usize; 0], &[2, 2])
        .unwrap()
        .solve()
        .unwrap();
    assert_all_near(&fit.x, &[2.4, 3.2], 1e-5);
}

#[test]
fn a_difference_or_a_shape_must_fit_the_data() {
    geno! { struct Third; parameters Vector y variables Vector x min norm2(x - y) + norm1(diff(x, 3)) }
    geno! { struct Folded; parameters Vector y Scalar m variables Matrix X[m, 2] min norm2(X - reshape(y, m, 2)) }
    assert_refused(
        Third::new(&[1.0, 2.0]),
        "`diff(x, 3)` needs a size of -1, the value of `len(y) - 3`, but a size cannot be negative",
    );
    assert_near(
        Third::new(&[1.0, 2.0, 5.0])
            .unwrap()
            .solve()
            .unwrap()
            .objective(),
        0.0,
        1e-6,
    );
    assert!(Folded::new(&[1.0; 5], 2.0).is_err());
    let fit = Folded::new(&[1.0, 2.0, 3.0, 4.0], 2.0)
        .unwrap()
        .solve()
        .unwrap();
    assert_near(fit.X[(0, 1)], 3.0, 1e-5);
}

#[test]
fn a_count_or_a_power_without_a_meaning_is_named() {
    geno! { parameters Scalar k, p variables Vector x[3] min sum_largest(x, k) + norm(x - 1, p) }
    let negative = "`k` is -1.0, but `sum_largest(x, k)` needs a number that is not negative";
    assert_refused(Solver::new(-1.0, 3.0), negative);
    assert_refused(Solver::new(0.0, 3.0).unwrap().set_k(-1.0), negative);
    assert_refused(
        Solver::new(1.0, 0.0),
        "`p` is 0.0, but `norm(x - 1, p)` needs a number other than 0",
    );
}

#[test]
fn crossed_bounds_name_the_entry() {
    geno! {
        parameters Matrix L, U Vector l, u
        variables Vector x Matrix X
        min norm2(x) + norm2(X)
        st L <= X <= U; l <= x <= u
    }
    let (low, high, dipping) = (
        Mat::zeros(2, 2),
        Mat::ones(2, 2),
        mat![[1.0, -1.0], [1.0, 1.0]],
    );
    for (upper, limit, entry) in [
        (
            &high,
            -2.0,
            "`x[1]`, which would be at least 0 and at most -2",
        ),
        (&dipping, 2.0, "`X[0, 1]`"),
    ] {
        let mut solver = Solver::new(&low, upper, &[0.0; 2], &[1.0, limit]).unwrap();
        assert_eq!(
            solver.run(&Options::new()).unwrap().report().status,
            Status::Infeasible
        );
        let message = solver.solve().unwrap_err().to_string();
        assert!(message.contains(entry), "{message}");
    }
}

#[test]
fn picked_entries_of_a_product_take_memory_in_proportion() {
    geno! { struct Picked; parameters Index i, j Vector r variables Matrix U, V min norm2((U*V.T)[i, j] - r)^2 }
    geno! { struct Masked; parameters Matrix M, T variables Matrix U, V min norm2(M.*(U*V.T - T))^2 }

    let (i, j): (Vec<_>, Vec<_>) = (0..N).zip((0..N).rev()).collect();
    let sparse = |value: f64| {
        let triplets: Vec<_> = (0..N).map(|k| Triplet::new(i[k], j[k], value)).collect();
        SparseRowMat::<usize, f64>::try_new_from_triplets(N, N, &triplets).unwrap()
    };
    let ones = &Mat::<f64>::ones(N, 2);
    within_memory(0, || {
        // Each product is 2, against a rating of 5.
        let picked = Picked::new(&i, &j, Col::full(N, 5.0), ones, ones)
            .unwrap()
            .gradient(ones, ones)
            .unwrap();
        let masked = Masked::new(sparse(1.0), sparse(5.0), ones, ones)
            .unwrap()
            .gradient(ones, ones)
            .unwrap();
        for (objective, slope) in [
            (picked.objective(), picked.V[(7, 1)]),
            (masked.objective(), masked.U[(7, 1)]),
        ] {
            assert_near(objective, 9e5, 1e-14);
            assert_near(slope, -6.0, 1e-14);
        }
    });
}

#[test]
fn the_explanation_spells_each_addition() {
    geno! {
        parameters Index i, j Matrix T
        variables Vector x Matrix U, V
        min sum(max(x[i], by=j)) + norm2(cumsum(x)) + sum_largest(x, 2) + norm2((U*V.T - T)[i, j])
            + sum(lgamma(x) - log_normcdf(x)) + sum(norm2(U, axis=1)) + norm1(vec(V))
    }
    let text = Solver::explain();
    for part in [
        "x[i]",
        "by=j",
        "cumsum(x)",
        "sum_largest(x",
        "[i, j]",
        "lgamma(x)",
        "log_normcdf(x)",
    ] {
        assert!(text.contains(part), "no {part} in {text}");
    }
}
