//! The data of the losses. With more rows than unknowns, each kind makes its loss grow in every
//! direction, unless a twin is asked for.

use super::affine::{Affine, combination, mean, minus, values};
use super::draw::{Data, Draw, Twin};

impl Draw {
    /// Declares `A`, and returns `A*x` plus any intercept.
    fn predictor(&mut self, rows: &[Affine]) -> Vec<Affine> {
        let mut rows = self.matrix("A", rows);
        if self.intercept {
            rows = rows
                .into_iter()
                .map(|row| row + Affine::unknown(self.n))
                .collect();
        }
        rows
    }

    /// The rows, scaled so that their exponentials are moderate at the anchor and at the truth.
    pub fn moderate(&self, rows: &[Affine]) -> Vec<Affine> {
        let both = [values(rows, &self.anchor), values(rows, &self.truth)].concat();
        let largest = both.iter().fold(3.0, |most, value| value.abs().max(most));
        rows.iter().map(|row| row * (3.0 / largest)).collect()
    }

    /// `A*x - b` of a regression, with a few outliers.
    pub fn residuals(&mut self) -> Vec<Affine> {
        let scale = self.raw_scale(-2.0, 3.0);
        let rows: Vec<_> = self.rows(self.m).iter().map(|row| row * scale).collect();
        let rows = self.predictor(&rows);
        let mut b = values(&rows, &self.truth);
        for target in &mut b {
            let deviation = if self.chance(0.1) { 3.0 } else { 0.3 };
            *target += self.noise(deviation * scale);
        }
        minus(&rows, &self.vector("b", b))
    }

    /// `A*x`, and whether each row is in the positive class.
    fn classes(&mut self) -> (Vec<Affine>, Vec<bool>) {
        let rows = self.rows(self.m.max(4));
        let mut rows = self.moderate(&rows);
        let scores = values(&rows, &self.truth).into_iter();
        let mut labels: Vec<_> = scores.map(|score| score + self.noise(1.0) > 0.0).collect();
        labels[..2].copy_from_slice(&[true, false]);
        if self.twin == Some(Twin::Separated) {
            for (row, &label) in rows.iter_mut().zip(&labels) {
                let margin = self.uniform(0.05, 2.0);
                *row = self.tilted(row, if label { margin } else { -margin });
            }
            return (self.predictor(&rows), labels);
        }
        // No plane separates the classes if each one's centroid belongs to the other.
        let centroids = [true, false].map(|class| {
            let members = rows
                .iter()
                .zip(&labels)
                .filter(|(_, label)| **label == class);
            mean(&members.map(|(row, _)| row.clone()).collect::<Vec<_>>())
        });
        rows.extend(centroids);
        labels.extend([false, true]);
        if self.twin == Some(Twin::Level) {
            let count = self.add_level(&mut rows, 1.0);
            labels.extend(vec![true; count]);
        }
        (self.predictor(&rows), labels)
    }

    /// Adds a few rows with this slope along the direction, and makes the others flat. Returns
    /// how many.
    fn add_level(&mut self, rows: &mut Vec<Affine>, slope: f64) -> usize {
        let count = self.rng.usize(1..=3);
        let level: Vec<_> = rows[..count]
            .iter()
            .map(|row| self.tilted(row, slope))
            .collect();
        *rows = rows
            .iter()
            .map(|row| self.tilted(row, 0.0))
            .chain(level)
            .collect();
        count
    }

    /// `y.*(A*x)`, for labels of -1 and 1.
    pub fn margins(&mut self) -> Vec<Affine> {
        let (rows, labels) = self.classes();
        let signs = labels.iter().map(|&label| if label { 1.0 } else { -1.0 });
        let y = self.vector("y", signs.collect());
        rows.iter().zip(y).map(|(row, y)| row * y).collect()
    }

    /// `A*x` and `y`, for labels of 0 and 1.
    pub fn indicators(&mut self) -> (Vec<Affine>, Vec<f64>) {
        let (rows, labels) = self.classes();
        (
            rows,
            self.vector("y", labels.into_iter().map(f64::from).collect()),
        )
    }

    /// A count near a mean, but at least `least`.
    fn count(&mut self, mean: f64, least: f64) -> f64 {
        match self.data {
            Data::Exact => mean,
            _ => (mean + self.noise(mean.sqrt())).round().max(least),
        }
    }

    /// `A*x` and the counts `k`, whose means are its exponentials.
    pub fn log_counts(&mut self) -> (Vec<Affine>, Vec<f64>) {
        let rows = self.rows(self.m.max(3));
        let mut rows = self.moderate(&rows);
        let observed = rows.len();
        if self.twin == Some(Twin::Level) {
            self.add_level(&mut rows, -1.0);
        }
        let rows = self.predictor(&rows);
        let mut k = vec![0.0; rows.len()];
        for i in 0..observed {
            // The rows with positive counts must have full rank by themselves.
            let least = f64::from(i <= self.n + 1);
            k[i] = self.count(rows[i].value(&self.truth).exp(), least);
        }
        (rows, self.vector("k", k))
    }

    /// `A*x`, for a positive `A`.
    pub fn intensities(&mut self) -> Vec<Affine> {
        let (scale, rows) = (self.raw_scale(-2.0, 3.0), self.positive_rows(self.m));
        self.predictor(&rows.iter().map(|row| row * scale).collect::<Vec<_>>())
    }

    /// `A*x`, and the positive counts `k` whose means it is.
    pub fn counts(&mut self) -> (Vec<Affine>, Vec<f64>) {
        let rows = self.intensities();
        let means = values(&rows, &self.truth).into_iter();
        let k = means.map(|mean| self.count(mean, 1.0)).collect();
        (rows, self.vector("k", k))
    }

    /// `A*x`, and positive measurements `b` of it.
    pub fn measurements(&mut self) -> (Vec<Affine>, Vec<f64>) {
        let rows = self.intensities();
        let means = values(&rows, &self.truth).into_iter();
        let b = means.map(|mean| mean * self.noise(0.3).exp()).collect();
        (rows, self.vector("b", b))
    }

    /// Rows that are negative at the anchor and at the truth, like logarithms of probabilities.
    pub fn log_risks(&mut self, name: &'static str) -> Vec<Affine> {
        let rows: Vec<_> = self.positive_rows(self.m).iter().map(|row| -row).collect();
        self.matrix(name, &self.moderate(&rows))
    }

    /// `A*x - b`, which is negative at the anchor. Some row rises in every direction, but in a
    /// twin all of them fall along one.
    pub fn faces(&mut self) -> Vec<Affine> {
        let rows = self.rows(self.m);
        let mut rows = self.moderate(&rows);
        if self.direction.is_some() {
            for row in &mut rows {
                let slope = -self.uniform(0.1, 2.0);
                *row = self.tilted(row, slope);
            }
        } else {
            let weights = self.list(rows.len(), |d| -d.uniform(0.5, 1.5) / d.m as f64);
            rows.push(combination(&rows, &weights));
        }
        let rows = self.predictor(&rows);
        let levels = values(&rows, &self.anchor).into_iter();
        let b = levels.map(|level| level + self.uniform(0.1, 2.0)).collect();
        minus(&rows, &self.vector("b", b))
    }

    /// `c'*x`, which in a twin falls along the direction.
    pub fn cost(&mut self) -> Affine {
        let (scale, row) = (self.raw_scale(-2.0, 3.0), self.rows(1).remove(0));
        self.coefficients("c", &(&self.tilted(&row, -1.0) * scale))
    }
}
