//! The named arrays of an instance, and their form on disk for the other solvers.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use geno::faer::sparse::SparseRowMat;
use geno::faer::{Col, Mat, MatRef};
use serde_json::json;

pub enum Array {
    Scalar(f64),
    Vector(Col<f64>),
    Dense(Mat<f64>),
    Sparse(SparseRowMat<usize, f64>),
}

pub struct Data(BTreeMap<&'static str, Array>);

impl Data {
    pub fn new(arrays: impl IntoIterator<Item = (&'static str, Array)>) -> Self {
        Self(arrays.into_iter().collect())
    }

    pub fn scalar(&self, name: &str) -> f64 {
        let Array::Scalar(value) = self.0[name] else {
            panic!("`{name}` is not a scalar")
        };
        value
    }

    pub fn vector(&self, name: &str) -> &Col<f64> {
        let Array::Vector(value) = &self.0[name] else {
            panic!("`{name}` is not a vector")
        };
        value
    }

    pub fn dense(&self, name: &str) -> &Mat<f64> {
        let Array::Dense(value) = &self.0[name] else {
            panic!("`{name}` is not a dense matrix")
        };
        value
    }

    pub fn sparse(&self, name: &str) -> &SparseRowMat<usize, f64> {
        let Array::Sparse(value) = &self.0[name] else {
            panic!("`{name}` is not a sparse matrix")
        };
        value
    }

    pub fn bytes(&self) -> usize {
        let words = self.0.values().map(|array| match array {
            Array::Scalar(_) => 1,
            Array::Vector(vector) => vector.nrows(),
            Array::Dense(matrix) => matrix.nrows() * matrix.ncols(),
            Array::Sparse(matrix) => 2 * matrix.val().len() + matrix.nrows(),
        });
        8 * words.sum::<usize>()
    }

    /// Writes a file of numbers per array, and their shapes to `index.json`. A dense matrix is
    /// stored by columns, and a sparse one as triplets.
    pub fn export(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)?;
        let mut index = BTreeMap::new();
        for (&name, array) in &self.0 {
            let path = folder.join(name).with_extension("f64");
            let shape = match array {
                Array::Scalar(value) => {
                    write_numbers(&path, [*value])?;
                    vec![]
                }
                Array::Vector(vector) => {
                    write_numbers(&path, vector.iter().copied())?;
                    vec![vector.nrows()]
                }
                Array::Dense(matrix) => {
                    write_numbers(&path, by_columns(matrix.as_ref()))?;
                    vec![matrix.nrows(), matrix.ncols()]
                }
                Array::Sparse(matrix) => {
                    let triplets = matrix.triplet_iter();
                    write_numbers(
                        &path,
                        triplets.flat_map(|t| [t.row as f64, t.col as f64, *t.val]),
                    )?;
                    vec![matrix.nrows(), matrix.ncols()]
                }
            };
            index.insert(
                name,
                json!({ "shape": shape, "sparse": matches!(array, Array::Sparse(_)) }),
            );
        }
        fs::write(folder.join("index.json"), json!(index).to_string())
    }
}

pub fn by_columns(matrix: MatRef<'_, f64>) -> impl Iterator<Item = f64> {
    matrix.col_iter().flat_map(|column| column.iter().copied())
}

/// As little-endian `f64`.
pub fn write_numbers(path: &Path, numbers: impl IntoIterator<Item = f64>) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for number in numbers {
        file.write_all(&number.to_le_bytes())?;
    }
    file.flush()
}
