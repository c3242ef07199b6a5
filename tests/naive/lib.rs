//! Evaluates an expression's text as written, sharing no code with the macro or the runtime.

use std::collections::HashMap;

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// Parameters and variables, by name.
pub type Values = HashMap<&'static str, Mat<f64>>;

/// Beyond this, rounding in the textbook forms would swamp a finite difference.
const LARGEST: f64 = 1e5;

struct Reader<'a> {
    rest: &'a str,
    values: &'a Values,
    is_tame: bool,
}

/// The value of a scalar expression, unless a part of it is huge or undefined.
pub fn evaluate(text: &str, values: &Values) -> Option<f64> {
    let mut reader = Reader {
        rest: text,
        values,
        is_tame: true,
    };
    let value = reader.sum();
    assert_eq!((reader.rest, value.shape()), ("", (1, 1)), "{text}");
    reader.is_tame.then_some(value[(0, 0)])
}

/// Column by column.
pub fn entries(a: &Mat<f64>) -> impl Iterator<Item = f64> {
    (0..a.ncols()).flat_map(move |j| (0..a.nrows()).map(move |i| a[(i, j)]))
}

/// A 1 × 1 matrix.
pub fn scalar(value: f64) -> Mat<f64> {
    Mat::full(1, 1, value)
}

/// Applies `f` to each entry.
pub fn map(a: &Mat<f64>, f: impl Fn(f64) -> f64) -> Mat<f64> {
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| f(a[(i, j)]))
}

fn zip(a: &Mat<f64>, b: &Mat<f64>, f: impl Fn(f64, f64) -> f64) -> Mat<f64> {
    match (a.shape(), b.shape()) {
        ((1, 1), _) => map(b, |y| f(a[(0, 0)], y)),
        (_, (1, 1)) => map(a, |x| f(x, b[(0, 0)])),
        (shape, other) => {
            assert_eq!(shape, other);
            Mat::from_fn(shape.0, shape.1, |i, j| f(a[(i, j)], b[(i, j)]))
        }
    }
}

/// The values, with one of them a step further along a direction.
pub fn moved(values: &Values, name: &'static str, direction: &Mat<f64>, step: f64) -> Values {
    let mut moved = values.clone();
    moved.insert(name, zip(&values[name], direction, |x, d| x + step * d));
    moved
}

/// The sum of the products of the entries.
pub fn dot(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    entries(a).zip(entries(b)).map(|(x, y)| x * y).sum()
}

fn product(a: &Mat<f64>, b: &Mat<f64>) -> Mat<f64> {
    if a.shape() == (1, 1) || b.shape() == (1, 1) {
        return zip(a, b, |x, y| x * y);
    }
    assert_eq!(a.ncols(), b.nrows());
    a * b
}

fn call(name: &str, arguments: &[Mat<f64>]) -> Mat<f64> {
    let a = &arguments[0];
    let (rows, cols) = a.shape();
    match (name, arguments.get(1)) {
        ("max", Some(b)) => zip(a, b, f64::max),
        ("min", Some(b)) => zip(a, b, f64::min),
        ("dot", Some(b)) => scalar(dot(a, b)),
        ("huber", Some(b)) => zip(a, b, |v, d| match v.abs() <= d {
            true => v * v / 2.0,
            false => d * (v.abs() - d / 2.0),
        }),
        ("log", _) => map(a, f64::ln),
        ("exp", _) => map(a, f64::exp),
        ("sqrt", _) => map(a, f64::sqrt),
        ("sin", _) => map(a, f64::sin),
        ("cos", _) => map(a, f64::cos),
        ("tan", _) => map(a, f64::tan),
        ("arcsin", _) => map(a, f64::asin),
        ("arccos", _) => map(a, f64::acos),
        ("arctan", _) => map(a, f64::atan),
        ("tanh", _) => map(a, f64::tanh),
        ("abs", _) => map(a, f64::abs),
        ("sign", _) => map(a, |x| f64::from(x > 0.0) - f64::from(x < 0.0)),
        ("relu", _) => map(a, |x| x.max(0.0)),
        ("sigmoid", _) => map(a, |x| 1.0 / (1.0 + (-x).exp())),
        ("softplus", _) => map(a, |x| x.exp().ln_1p()),
        ("sum", _) => scalar(entries(a).sum()),
        ("mean", _) => scalar(entries(a).sum::<f64>() / (rows * cols) as f64),
        ("norm1", _) => scalar(entries(a).map(f64::abs).sum()),
        ("norm2", _) => scalar(dot(a, a).sqrt()),
        ("norminf", _) => scalar(entries(a).map(f64::abs).fold(0.0, f64::max)),
        ("logsumexp", _) => scalar(entries(a).map(f64::exp).sum::<f64>().ln()),
        ("max", _) => scalar(entries(a).fold(f64::MIN, f64::max)),
        ("min", _) => scalar(entries(a).fold(f64::MAX, f64::min)),
        ("tr", _) => scalar((0..rows).map(|i| a[(i, i)]).sum()),
        ("det", _) => scalar(a.determinant()),
        ("logdet", _) => scalar(a.determinant().ln()),
        ("inv", _) => a.partial_piv_lu().inverse(),
        ("transpose", _) => a.transpose().to_owned(),
        ("diag", _) if rows == cols => Mat::from_fn(rows, 1, |i, _| a[(i, i)]),
        ("diag", _) => {
            let diagonal: Vec<f64> = entries(a).collect();
            let size = diagonal.len();
            Mat::from_fn(size, size, |i, j| if i == j { diagonal[i] } else { 0.0 })
        }
        ("eye", _) => Mat::identity(a[(0, 0)] as usize, a[(0, 0)] as usize),
        ("rows", _) => scalar(rows as f64),
        ("cols", _) => scalar(cols as f64),
        ("len", _) => scalar((rows * cols) as f64),
        _ => panic!("the evaluator lacks `{name}`"),
    }
}

impl<'a> Reader<'a> {
    fn eat(&mut self, token: &str) -> bool {
        let rest = self.rest.trim_start().strip_prefix(token);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn take(&mut self, belongs: fn(char) -> bool) -> &'a str {
        let text = self.rest.trim_start();
        self.rest = text.trim_start_matches(belongs);
        &text[..text.len() - self.rest.len()]
    }

    fn sum(&mut self) -> Mat<f64> {
        let mut value = self.term();
        loop {
            value = match () {
                () if self.eat("+") => zip(&value, &self.term(), |x, y| x + y),
                () if self.eat("-") => zip(&value, &self.term(), |x, y| x - y),
                () => return value,
            };
        }
    }

    fn term(&mut self) -> Mat<f64> {
        let mut value = self.factor();
        loop {
            value = match () {
                () if self.eat("*") => product(&value, &self.factor()),
                () if self.eat(".*") => zip(&value, &self.factor(), |x, y| x * y),
                () if self.eat("/") || self.eat("./") => zip(&value, &self.factor(), |x, y| x / y),
                () => return value,
            };
        }
    }

    fn factor(&mut self) -> Mat<f64> {
        if self.eat("-") {
            return map(&self.factor(), |x| -x);
        }
        let mut value = self.primary();
        loop {
            self.is_tame &= entries(&value).all(|x| x.abs() < LARGEST);
            value = match () {
                () if self.eat("'") => value.transpose().to_owned(),
                () if self.eat("[") => self.block(&value),
                () if self.eat("^") || self.eat(".^") => zip(&value, &self.factor(), f64::powf),
                () => return value,
            };
        }
    }

    fn primary(&mut self) -> Mat<f64> {
        if self.eat("(") {
            return self.arguments().remove(0);
        }
        let word = self.take(char::is_alphanumeric);
        if word.starts_with(char::is_numeric) {
            let has_fraction = self
                .rest
                .strip_prefix('.')
                .is_some_and(|r| r.starts_with(char::is_numeric));
            let fraction = if has_fraction && self.eat(".") {
                self.take(char::is_numeric)
            } else {
                ""
            };
            return scalar(format!("{word}.{fraction}").parse().unwrap());
        }
        // The generator's note of the sizes that the macro infers, as in `matrix<mn>(1)`.
        if self.eat("<") {
            let (m, n) = self.values["A"].shape();
            let size = |letter| [m, n, n - 1]["mnk".find(letter).unwrap()];
            let sizes: Vec<usize> = self.take(char::is_alphabetic).chars().map(size).collect();
            assert!(self.eat(">"));
            return match word {
                "eye" => Mat::identity(sizes[0], sizes[0]),
                _ => Mat::full(
                    sizes[0],
                    *sizes.get(1).unwrap_or(&1),
                    self.primary()[(0, 0)],
                ),
            };
        }
        match self.eat("(") {
            true => call(word, &self.arguments()),
            false => self.values[word].clone(),
        }
    }

    fn arguments(&mut self) -> Vec<Mat<f64>> {
        let mut arguments = vec![self.sum()];
        while !self.eat(")") {
            assert!(self.eat(","), "{}", self.rest);
            arguments.push(self.sum());
        }
        arguments
    }

    fn block(&mut self, a: &Mat<f64>) -> Mat<f64> {
        let first = self.range();
        let (down, across) = match self.eat(",") {
            true => (first, self.range()),
            false if a.ncols() == 1 => (first, (0, None)),
            false => ((0, None), first),
        };
        assert!(self.eat("]"));
        let rows = down.0..down.1.unwrap_or(a.nrows());
        a.get(rows, across.0..across.1.unwrap_or(a.ncols()))
            .to_owned()
    }

    fn range(&mut self) -> (usize, Option<usize>) {
        let index = |reader: &mut Self| {
            let is_open = reader.rest.trim_start().starts_with(['.', ',', ']']);
            (!is_open).then(|| reader.sum()[(0, 0)] as usize)
        };
        let start = index(self).unwrap_or(0);
        match () {
            () if self.eat("..=") => (start, index(self).map(|last| last + 1)),
            () if self.eat("..") => (start, index(self)),
            () => (start, Some(start + 1)),
        }
    }
}
