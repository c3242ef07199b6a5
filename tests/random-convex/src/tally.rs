//! The totals of a run.

use std::collections::BTreeMap;
use std::fmt;

use crate::judge::Grade;

/// How often each loss got each grade.
#[derive(Default)]
pub struct Tally(BTreeMap<&'static str, BTreeMap<Grade, usize>>);

impl Tally {
    pub fn add(&mut self, loss: &'static str, grade: Grade) {
        *self.0.entry(loss).or_default().entry(grade).or_default() += 1;
    }

    pub fn count(&self, grade: Grade) -> usize {
        self.0
            .values()
            .filter_map(|grades| grades.get(&grade))
            .sum()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<26} missing  false     of", "loss")?;
        for (loss, grades) in &self.0 {
            let [missing, wrong, unfit] = [Grade::Missing, Grade::False, Grade::Unfit]
                .map(|grade| grades.get(&grade).copied().unwrap_or(0));
            if missing + wrong > 0 {
                let total = grades.values().sum::<usize>() - unfit;
                writeln!(f, "{loss:<26} {missing:>7} {wrong:>6} {total:>6}")?;
            }
        }
        write!(
            f,
            "{} right, {} missing, {} false, {} unjudged, {} where the method does not fit",
            self.count(Grade::Right),
            self.count(Grade::Missing),
            self.count(Grade::False),
            self.count(Grade::Unjudged),
            self.count(Grade::Unfit),
        )
    }
}
