//! The filter that accepts a step if it lowers the violation or the barrier objective (Wächter and
//! Biegler, 2006, section 2.3, whose constants these are).

/// The margins of Eq. 18, and Armijo's.
const MARGINS: [f64; 2] = [1e-5, 1e-8];
const ARMIJO: f64 = 1e-8;
/// The exponents of the switching condition, Eq. 19.
const EXPONENTS: [f64; 2] = [1.1, 2.3];
/// The violations below and above which the rules change, as multiples of the first.
const VIOLATIONS: [f64; 2] = [1e-4, 1e4];

pub(super) struct Filter {
    /// Pairs of a violation and an objective that a point must not be worse than in both.
    entries: Vec<[f64; 2]>,
    violations: [f64; 2],
}

impl Filter {
    pub fn new(violation: f64) -> Self {
        Self {
            entries: Vec::new(),
            violations: VIOLATIONS.map(|multiple| multiple * violation.max(1.0)),
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Whether to accept a step of this length from one pair of measures to another, along which
    /// the objective starts with this slope. An accepted step may add to the filter.
    pub fn accepts(
        &mut self,
        [violation, objective]: [f64; 2],
        trial: [f64; 2],
        length: f64,
        slope: f64,
    ) -> bool {
        let lowered = trial[1] - 10.0 * f64::EPSILON * objective.abs();
        let is_dominated = |entry: &[f64; 2]| trial[0] >= entry[0] && lowered >= entry[1];
        if !(trial[0] <= self.violations[1] && trial[1].is_finite())
            || self.entries.iter().any(is_dominated)
        {
            return false;
        }
        let is_descent =
            slope < 0.0 && length * (-slope).powf(EXPONENTS[1]) > violation.powf(EXPONENTS[0]);
        let has_descended = is_descent && lowered <= objective + ARMIJO * length * slope;
        if has_descended || (is_descent && violation <= self.violations[0]) {
            return has_descended;
        }
        let entry = [
            (1.0 - MARGINS[0]) * violation,
            objective - MARGINS[1] * violation,
        ];
        let is_better = trial[0] <= entry[0] || lowered <= entry[1];
        self.entries.extend(is_better.then_some(entry));
        is_better
    }
}
