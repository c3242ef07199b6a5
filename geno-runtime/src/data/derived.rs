//! The hidden parameters, made of the caller's. The indices among them have lengths that other sizes
//! follow, so they come first, and the rest once the sizes are known.

use std::sync::Arc;

use geno_ir::{Axis, Derived, Model};
use geno_kernels::host::Csr;

use super::check::entry;
use super::{Data, Held};
use crate::error::{Error, Result};

/// A picked entry takes about as long as this many of a product that is formed whole.
const PICKING: usize = 10;

/// The caller's parameters with the hidden indices, and stand-ins for the rest. None if the model
/// does not hold for this data.
pub(crate) fn derive_indices<'a>(model: &Model, own: &[Data<'a>]) -> Option<Vec<Data<'a>>> {
    let mut data = own.to_vec();
    for derived in &model.derived {
        data.push(match *derived {
            Derived::Owners(weights, axis) => {
                let owner = |(group, _, weight): (usize, usize, f64)| {
                    (weight > 0.0).then_some(group as u32)
                };
                Data::index(
                    nonzeros(&data[weights], axis)
                        .map(owner)
                        .collect::<Option<_>>()?,
                )
            }
            Derived::Pattern(mask, axis) if is_thin(&data[mask]) => Data::index(
                nonzeros(&data[mask], axis)
                    .map(|entry| entry.0 as u32)
                    .collect(),
            ),
            Derived::Pattern(..) => return None,
            _ => Data::Column(Arc::default()),
        });
    }
    Some(data)
}

/// Replaces the stand-ins.
pub(crate) fn derive_rest(model: &Model, data: &mut [Data<'_>], dims: &[usize]) -> Result<()> {
    for (position, derived) in (model.own_parameters().len()..).zip(&model.derived) {
        let declaration = &model.parameters[position];
        let [rows, cols] = [declaration.shape.rows, declaration.shape.cols].map(|dim| dims[dim]);
        let ones = |index: usize| indices(&data[index]).iter().map(|&k| (k as usize, 1.0));
        let matrix = match *derived {
            Derived::Owners(..) | Derived::Pattern(..) => continue,
            Derived::Entries(matrix, [i, j]) => {
                let matrix = matrix_of(&data[matrix]).matrix();
                let places = ones(i).zip(ones(j));
                let entries = places.map(|((i, _), (j, _))| entry(&matrix, i, j));
                data[position] = Data::Column(Arc::new(entries.collect()));
                continue;
            }
            Derived::Places([i, j], height) => selection(
                cols,
                ones(i)
                    .zip(ones(j))
                    .map(|((i, one), (j, _))| (i + j * dims[height], one)),
            ),
            Derived::Selection(index) => selection(cols, ones(index)),
            Derived::Members(index) => {
                // A stray large entry makes as many groups.
                let fits = Vec::<[usize; 2]>::new().try_reserve_exact(rows);
                let (name, last) = (&model.parameters[index].name, rows.saturating_sub(1));
                fits.map_err(|_| {
                    Error::new(format!(
                        "`{name}` holds {last}, and so many groups are too large to store"
                    ))
                })?;
                selection(rows, ones(index)).transpose()
            }
            Derived::Roots(weights, axis) => {
                let roots =
                    nonzeros(&data[weights], axis).map(|(_, entry, weight)| (entry, weight.sqrt()));
                selection(cols, roots)
            }
        };
        data[position] = Data::Matrix {
            matrix: Held::Sparse(Arc::new(matrix)),
            symmetric: false,
            column_norms: None,
        };
    }
    Ok(())
}

fn indices<'d>(data: &'d Data<'_>) -> &'d [u32] {
    let Data::Index(entries, _) = data else {
        unreachable!("declared an index")
    };
    entries
}

fn matrix_of<'d, 'a>(data: &'d Data<'a>) -> &'d Held<'a> {
    let Data::Matrix { matrix, .. } = data else {
        unreachable!("declared a matrix")
    };
    matrix
}

/// Whether a mask is sparse, with so few entries that it pays to compute only those.
fn is_thin(mask: &Data<'_>) -> bool {
    matches!(matrix_of(mask), Held::Sparse(mask) if PICKING * mask.values().len() <= mask.rows().saturating_mul(mask.cols()))
}

/// A matrix's entries that are not zero, with the coordinate along this axis first.
fn nonzeros<'d>(data: &'d Data<'_>, axis: Axis) -> impl Iterator<Item = (usize, usize, f64)> + 'd {
    let entries = matrix_of(data).entries().filter(|entry| entry.2 != 0.0);
    entries.map(move |(i, j, value)| {
        if axis == Axis::Rows {
            (i, j, value)
        } else {
            (j, i, value)
        }
    })
}

/// A matrix with one of these entries in each row.
fn selection(cols: usize, entries: impl Iterator<Item = (usize, f64)>) -> Csr {
    let mut matrix = Csr::with_cols(cols);
    entries.for_each(|entry| matrix.push_row([entry]));
    matrix
}
