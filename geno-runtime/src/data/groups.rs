//! The hidden parameters that a matrix of weights for groups is split into.

use std::sync::Arc;

use geno_ir::Grouped;
use geno_kernels::host::{Csr, Matrix};

use super::Data;
use super::check::matrix_entries;

/// `S` and `M` for each matrix of weights, unless a weight is negative.
pub(crate) fn split_groups(grouped: &Grouped, data: &[Data<'_>]) -> Option<Vec<Data<'static>>> {
    let mut parts = Vec::new();
    for &(position, is_transposed) in &grouped.weights {
        let Data::Matrix { matrix, .. } = &data[position] else {
            return None;
        };
        let orient = |(i, j)| if is_transposed { (j, i) } else { (i, j) };
        let weights: Vec<_> = matrix_entries(matrix)
            .filter(|entry| entry.2 != 0.0)
            .map(|(i, j, weight)| (orient((i, j)), weight))
            .collect();
        if weights.iter().any(|entry| entry.1 < 0.0) {
            return None;
        }
        let (groups, len) = orient(matrix.shape());
        let (roots, members): (Vec<_>, Vec<_>) = (weights.iter().enumerate())
            .map(|(k, &((group, entry), weight))| ((k, entry, weight.sqrt()), (group, k, 1.0)))
            .unzip();
        let split = [
            Csr::from_triplets(weights.len(), len, &roots),
            Csr::from_triplets(groups, weights.len(), &members),
        ];
        parts.extend(split.map(|part| Data::Matrix {
            matrix: Matrix::Sparse(Arc::new(part)),
            symmetric: false,
            column_norms: None,
        }));
    }
    Some(parts)
}
