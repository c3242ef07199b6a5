//! Sparse matrices: conversions and algebra.

use faer::Mat;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use fastrand::Rng;
use geno_kernels::host::Csr;

use super::times;
use crate::suite::support::*;

fn expand(csr: &Csr) -> Mat<f64> {
    let mut dense = Mat::zeros(csr.rows(), csr.cols());
    for row in 0..csr.rows() {
        assert!(csr.row(row).is_sorted_by(|a, b| a.0 < b.0));
        csr.row(row)
            .for_each(|(col, value)| dense[(row, col)] = value);
    }
    dense
}

#[test]
fn dense_matrices_compress_and_transpose() {
    let rng = &mut Rng::with_seed(40);
    for (rows, cols) in [
        (0, 3),
        (3, 0),
        (1, 1),
        (1, 20),
        (20, 1),
        (13, 9),
        (9001, 31),
        (70, 4001),
    ] {
        let matrix = thinned(rng, rows, cols, 0.3);
        for layout in LAYOUTS {
            assert!(
                Csr::from_dense(lay_out(&matrix, layout), usize::MAX, 2) == Some(compress(&matrix)),
                "{rows} × {cols}, {layout:?}"
            );
        }
        let count = compress(&matrix).values().len();
        assert!(Csr::from_dense(matrix.as_ref(), count, 2).is_some());
        assert!(count == 0 || Csr::from_dense(matrix.as_ref(), count - 1, 2).is_none());
        assert!(compress(&matrix).transpose() == compress(&matrix.transpose().to_owned()));
    }
}

#[test]
fn unsorted_duplicate_and_uncompressed_input_is_put_in_order() {
    let (starts, counts, rows) = ([0u32, 4, 4, 6], [3, 0, 2], [2, 0, 2, 1, 1, 0]);
    let pattern =
        SymbolicSparseColMatRef::new_unsorted_checked(4, 3, &starts, Some(&counts), &rows);
    let matrix = SparseColMatRef::new(pattern, &[1.0, 2.0, 3.0, f64::NAN, 5.0, 6.0]);
    let expected = compress(&faer::mat![
        [2.0, 0.0, 6.0],
        [0.0, 0.0, 5.0],
        [4.0, 0.0, 0.0],
        [0.0, 0.0, 0.0]
    ]);
    assert_eq!(Csr::from_columns(matrix).unwrap(), expected);
    assert_eq!(
        Csr::from_rows(matrix.transpose(), 2).unwrap(),
        expected.transpose()
    );
    let triplets = [
        (0, 2, 6.0),
        (2, 0, 1.0),
        (1, 2, 5.0),
        (0, 0, 2.0),
        (2, 0, 3.0),
    ];
    assert_eq!(Csr::from_triplets(4, 3, &triplets), expected);
}

#[test]
fn one_row_out_of_order_is_found_wherever_it_lies() {
    let rng = &mut Rng::with_seed(43);
    for (rows, cols) in [(1, 3), (6, 2), (9, 5), (700, 300)]
        .into_iter()
        .cycle()
        .take(24)
    {
        let dense =
            faer::Mat::from_fn(rows, cols, |_, _| f64::from(rng.bool()) * (1.0 + rng.f64()));
        let expected = compress(&dense);
        let (starts, mut values) = (expected.starts(), expected.values().to_vec());
        let mut indices: Vec<usize> = expected.indices().iter().map(|&col| col as usize).collect();
        let row = rng.usize(..rows);
        indices[starts[row]..starts[row + 1]].reverse();
        values[starts[row]..starts[row + 1]].reverse();
        let pattern =
            SymbolicSparseColMatRef::new_unsorted_checked(cols, rows, starts, None, &indices);
        let matrix = SparseColMatRef::new(pattern, &values).transpose();
        assert!(Csr::from_rows(matrix, 2).unwrap() == expected);
    }
}

#[test]
fn shapes_too_large_to_hold_are_refused() {
    let pattern = SymbolicSparseColMatRef::<usize>::new_checked(1 << 45, 1, &[0, 0], None, &[]);
    let matrix = SparseColMatRef::new(pattern, &[]);
    assert_eq!(Csr::from_columns(matrix), None);
    assert_eq!(Csr::from_rows(matrix.transpose(), 2), None);
}

#[test]
fn algebra_matches_dense_algebra() {
    let rng = &mut Rng::with_seed(41);
    for (rows, depth, cols) in [(0, 2, 2), (2, 0, 2), (2, 2, 0), (1, 1, 1), (17, 23, 11)] {
        let [a, b, c] =
            [(rows, depth), (rows, depth), (depth, cols)].map(|(m, n)| thinned(rng, m, n, 0.3));
        let (x, y) = (random(rng, depth, 1), random(rng, rows, 1));
        let mut csr = compress(&a);
        assert_close(
            &expand(&csr.product(&compress(&c))),
            &times(a.as_ref(), c.as_ref()),
            depth,
            "product",
        );
        assert_eq!(
            expand(&csr.add(&compress(&b))),
            Mat::from_fn(rows, depth, |i, j| a[(i, j)] + b[(i, j)])
        );

        let (mut ax, mut ay) = (Mat::full(rows, 1, f64::NAN), Mat::full(depth, 1, f64::NAN));
        csr.apply(x.col_as_slice(0), ax.col_as_slice_mut(0));
        csr.apply_transpose(y.col_as_slice(0), ay.col_as_slice_mut(0), 2);
        assert_close(&ax, &times(a.as_ref(), x.as_ref()), depth, "apply");
        assert_close(
            &ay,
            &times(a.transpose(), y.as_ref()),
            rows,
            "apply_transpose",
        );
        csr.scale_rows(y.col_as_slice(0));
        assert_eq!(
            expand(&csr),
            Mat::from_fn(rows, depth, |i, j| a[(i, j)] * y[(i, 0)])
        );
    }
}

#[test]
fn patterns_do_not_depend_on_values() {
    let a = compress(&thinned(&mut Rng::with_seed(42), 12, 12, 0.2));
    let mut zeros = a.clone();
    zeros.values_mut().fill(0.0);
    assert_eq!(zeros.product(&a).indices(), a.product(&a).indices());
    assert_eq!(zeros.add(&zeros).indices(), a.indices());
}
