//! The inverse and the determinant of a positive definite matrix.

pub struct Inverse {
    /// Row by row.
    pub entries: Vec<f64>,
    /// Of the matrix itself.
    pub logdet: f64,
}

impl Inverse {
    /// Gauss–Jordan elimination, whose pivots are all positive only if the matrix is definite.
    pub fn of(matrix: &[f64]) -> Option<Self> {
        let (n, mut a, mut logdet) = (matrix.len().isqrt(), matrix.to_vec(), 0.0);
        for k in 0..n {
            let pivot = Some(a[k * n + k]).filter(|&pivot| pivot > 0.0)?;
            logdet += pivot.ln();
            a[k * n + k] = 1.0;
            a[k * n..][..n].iter_mut().for_each(|entry| *entry /= pivot);
            for i in (0..n).filter(|&i| i != k) {
                let factor = std::mem::take(&mut a[i * n + k]);
                for j in 0..n {
                    a[i * n + j] -= factor * a[k * n + j];
                }
            }
        }
        Some(Self { entries: a, logdet })
    }

    pub fn trace(&self) -> f64 {
        let n = self.entries.len().isqrt();
        self.entries.iter().step_by(n + 1).sum()
    }
}
