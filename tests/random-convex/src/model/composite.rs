//! Models of a vector, made of a loss, penalties and constraints.

use fastrand::Rng;

use super::constraints::{CONSTRAINTS, Constraint};
use super::convex::Row;
use super::draw::{Draw, Twin};
use super::losses::Loss;
use super::penalties::{PENALTIES, Penalty};
use super::problem::Outcome;

const WEIGHTS: [&str; 2] = ["w1", "w2"];

pub struct Composite {
    pub loss: &'static Loss,
    penalties: Vec<&'static Penalty>,
    constraints: Vec<&'static Constraint>,
    intercept: bool,
    maximize: bool,
}

/// So many different items, in their order.
fn sample<T>(rng: &mut Rng, items: &'static [T], count: usize) -> Vec<&'static T> {
    let mut indices = rng.choose_multiple(0..items.len(), count);
    indices.sort_unstable();
    indices.into_iter().map(|i| &items[i]).collect()
}

impl Composite {
    /// A `bare` model has only what its loss needs.
    pub fn new(rng: &mut Rng, loss: &'static Loss, bare: bool) -> Self {
        let counts = [[0, 0, 1, 1, 2][rng.usize(..5)], rng.usize(..=3)];
        let [penalties, constraints] = if bare { [0, 0] } else { counts };
        let mut model = Self {
            loss,
            penalties: sample(rng, PENALTIES, penalties),
            constraints: sample(rng, CONSTRAINTS, constraints),
            intercept: loss.takes_intercept && rng.f64() < 0.4,
            maximize: rng.f64() < 0.25,
        };
        if !bare && !loss.coercive && !model.is_bounded() {
            // Nothing says whether a penalty would outweigh this loss.
            if !model.penalties.is_empty() || model.constraints.is_empty() {
                return Self::new(rng, loss, bare);
            }
        }
        let has = |needed: &Constraint| model.constraints.iter().any(|c| c.text == needed.text);
        if let Some(needed) = loss.needs.filter(|needed| !has(needed)) {
            model.constraints.insert(0, needed);
        }
        model
    }

    /// The blocks after the declarations.
    pub fn statement(&self) -> String {
        let mut objective = self.loss.text.to_owned();
        if self.intercept {
            objective = objective.replace("A*x", "A*x + x0");
        }
        for (weight, penalty) in WEIGHTS.iter().zip(&self.penalties) {
            objective += &format!(" + {weight}*{}", penalty.text);
        }
        let mut text = match self.maximize {
            true => format!("max\n  {}", negated(&objective)),
            false => format!("min\n  {objective}"),
        };
        if !self.constraints.is_empty() {
            let constraints: Vec<_> = self.constraints.iter().map(|c| c.text).collect();
            text += &format!("\nst\n  {}", constraints.join("; "));
        }
        text
    }

    fn is_bounded(&self) -> bool {
        self.constraints.iter().any(|constraint| constraint.bounded)
    }

    /// Whether any loss that has a lower bound attains it.
    fn is_confined(&self) -> bool {
        self.is_bounded() || self.penalties.iter().any(|penalty| penalty.coercive)
    }

    /// What a twin does to this model, if that is certain.
    fn outcome(&self, twin: Twin) -> Option<Outcome> {
        let is_free = self.penalties.is_empty() && !self.is_bounded();
        match twin {
            Twin::Infeasible => Some(Outcome::Infeasible),
            Twin::Unbounded => is_free.then_some(Outcome::Unbounded),
            Twin::Separated | Twin::Level if is_free => Some(Outcome::Unattained),
            Twin::Separated | Twin::Level => self.is_confined().then_some(Outcome::Optimal),
        }
    }

    pub fn choose_twin(&self, rng: &mut Rng) -> Option<Twin> {
        if self.constraints.iter().any(|c| c.contradicts) && rng.f64() < 0.25 {
            return Some(Twin::Infeasible);
        }
        let twin = rng.choice(self.loss.twins).copied();
        let twin = twin.filter(|&twin| self.outcome(twin).is_some());
        twin.filter(|_| !self.loss.coercive || rng.bool())
    }

    pub fn draw(&self, d: &mut Draw) {
        let outcome = d.twin.and_then(|twin| self.outcome(twin));
        d.problem.outcome = outcome.unwrap_or(Outcome::Optimal);
        d.problem.maximize = self.maximize;
        let positive = self.loss.positive || self.constraints.iter().any(|c| c.positive);
        d.place(positive, self.intercept);
        // Too few observations leave the loss flat in some directions, but keep its lower bound.
        if self.is_confined() && d.chance(0.2) {
            d.m = d.rng.usize(2..=d.n);
        }

        let mut objective = (self.loss.draw)(d);
        for (name, penalty) in WEIGHTS.into_iter().zip(&self.penalties) {
            let weight = d.magnitude(-2.5, 1.0);
            objective = objective + (penalty.draw)(d) * d.scalar(name, weight);
        }
        d.problem.objective = objective;

        for constraint in &self.constraints {
            for row in (constraint.draw)(d) {
                // Far away, the error of a tangent would outgrow the margin of a contradiction.
                d.implied.extend(match &row {
                    Row::Zero(f) => Some(f.clone()),
                    Row::Nonpositive(f) if f.atoms.is_empty() => Some(f.affine.clone()),
                    Row::Nonpositive(f) => constraint.bounded.then(|| f.tangent(&d.anchor)),
                });
                d.problem.rows.push(row);
            }
        }
    }
}

/// A sum with the sign of each term changed.
fn negated(sum: &str) -> String {
    let (mut text, rest) = match sum.strip_prefix('-') {
        Some(rest) => (String::new(), rest),
        None => (String::from("-"), sum),
    };
    let mut depth = 0;
    for character in rest.chars() {
        depth += i32::from(character == '(') - i32::from(character == ')');
        text.push(match character {
            '+' if depth == 0 => '-',
            '-' if depth == 0 => '+',
            _ => character,
        });
    }
    text
}
