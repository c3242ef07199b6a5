//! Evaluates an expression's text as written, sharing no code with the macro or the runtime.

mod special;

use std::collections::HashMap;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};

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
    let common = |x: usize, y: usize| {
        assert!(x == y || x == 1 || y == 1);
        if x == 1 { y } else { x }
    };
    let at = |a: &Mat<f64>, i: usize, j: usize| a[(i.min(a.nrows() - 1), j.min(a.ncols() - 1))];
    let (rows, cols) = (common(a.nrows(), b.nrows()), common(a.ncols(), b.ncols()));
    Mat::from_fn(rows, cols, |i, j| f(at(a, i, j), at(b, i, j)))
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

fn column(entries: impl IntoIterator<Item = f64>) -> Mat<f64> {
    let entries = Vec::from_iter(entries);
    Mat::from_fn(entries.len(), 1, |i, _| entries[i])
}

fn transpose(a: &Mat<f64>) -> Mat<f64> {
    a.transpose().to_owned()
}

fn hstack(blocks: &[Mat<f64>]) -> Mat<f64> {
    let (all, rows) = (column(blocks.iter().flat_map(entries)), blocks[0].nrows());
    Mat::from_fn(rows, all.nrows() / rows, |i, j| all[(i + j * rows, 0)])
}

/// Those of the symmetric part, from the least, or a NaN.
fn eigenvalues(a: &Mat<f64>) -> Vec<f64> {
    let symmetric = zip(a, &transpose(a), f64::midpoint);
    symmetric
        .self_adjoint_eigenvalues(Side::Lower)
        .unwrap_or(vec![f64::NAN])
}

/// From the least, or a NaN. They are the larger eigenvalues of `[0 A; A' 0]`.
fn singular_values(a: &Mat<f64>) -> Vec<f64> {
    let (rows, cols) = a.shape();
    let mut bordered = Mat::zeros(rows + cols, rows + cols);
    bordered
        .submatrix_mut(0, rows, rows, cols)
        .copy_from(map(a, |x| 2.0 * x));
    let mut values = eigenvalues(&bordered);
    values.split_off(values.len().saturating_sub(rows.min(cols)))
}

/// A call with `axis=` or `by=`, as a plain call for each column, row or group.
fn call_over(name: &str, arguments: &[Mat<f64>], keyword: &str, value: &Mat<f64>) -> Mat<f64> {
    let (a, plain) = (&arguments[0], |part| {
        call(name, &[&[part], &arguments[1..]].concat())
    });
    let by_columns = |a: &Mat<f64>, f: &dyn Fn(Mat<f64>) -> Mat<f64>| {
        hstack(&Vec::from_iter(
            a.col_iter().map(|part| f(part.as_mat().to_owned())),
        ))
    };
    let by_groups = |part: Mat<f64>| {
        let members = |group| {
            column(
                entries(&part)
                    .zip(entries(value))
                    .filter(|pair| pair.1 == group)
                    .map(|pair| pair.0),
            )
        };
        let last = entries(value).fold(0.0, f64::max) as u32;
        column((0..=last).map(|group| plain(members(f64::from(group)))[(0, 0)]))
    };
    match (keyword, value[(0, 0)]) {
        ("axis", 0.0) => by_columns(a, &plain),
        ("axis", _) => transpose(&by_columns(&transpose(a), &plain)),
        _ if a.nrows() == 1 => by_groups(transpose(a)),
        _ => by_columns(a, &by_groups),
    }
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
        ("rel_entr", Some(b)) => zip(a, b, |x, y| x * (x / y).ln()),
        ("kl_div", Some(b)) => zip(a, b, |x, y| x * (x / y).ln() - x + y),
        ("quad_form", Some(b)) => scalar(dot(&column(entries(a)), &(b * column(entries(a))))),
        ("quad_over_lin", Some(b)) => scalar(dot(a, a) / b[(0, 0)]),
        ("norm", Some(p)) => scalar(
            entries(a)
                .map(|x| x.abs().powf(p[(0, 0)]))
                .sum::<f64>()
                .powf(p[(0, 0)].recip()),
        ),
        ("sum_largest", Some(k)) => {
            let mut sorted = Vec::from_iter(entries(a));
            sorted.sort_by(|x, y| y.total_cmp(x));
            let share = |place: usize| (k[(0, 0)] - place as f64).clamp(0.0, 1.0);
            scalar(
                sorted
                    .iter()
                    .enumerate()
                    .map(|(place, x)| share(place) * x)
                    .sum(),
            )
        }
        ("diff" | "cumsum", _) if cols > 1 => {
            transpose(&call(name, &[&[transpose(a)], &arguments[1..]].concat()))
        }
        ("diff", Some(order)) => {
            (0..order[(0, 0)] as usize).fold(a.clone(), |a, _| call("diff", &[a]))
        }
        ("diff", _) => column((1..rows).map(|i| a[(i, 0)] - a[(i - 1, 0)])),
        ("cumsum", _) => column((1..=rows).map(|len| entries(a).take(len).sum())),
        ("hstack", _) => hstack(arguments),
        ("vstack", _) => transpose(&hstack(&Vec::from_iter(arguments.iter().map(transpose)))),
        ("reshape", Some(height)) => {
            let (all, height) = (column(entries(a)), height[(0, 0)] as usize);
            Mat::from_fn(height, rows * cols / height, |i, j| {
                all[(i + j * height, 0)]
            })
        }
        ("vec", _) => column(entries(a)),
        // Here any vector broadcasts.
        ("tile", _) => a.clone(),
        ("entr", _) => map(a, |x| -x * x.ln()),
        ("log1p", _) => map(a, f64::ln_1p),
        ("expm1", _) => map(a, f64::exp_m1),
        ("lgamma", _) => map(a, special::lgamma),
        ("erf", _) => map(a, |x| 2.0 * special::normcdf(x * 2f64.sqrt()) - 1.0),
        ("normcdf", _) => map(a, special::normcdf),
        ("log_normcdf", _) => map(a, |x| special::normcdf(x).ln()),
        ("sum_squares", _) => scalar(dot(a, a)),
        ("geo_mean", _) => scalar(
            entries(a)
                .map(|x| x.powf(1.0 / (rows * cols) as f64))
                .product(),
        ),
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
        ("norm2" | "norm", _) => scalar(dot(a, a).sqrt()),
        ("norminf", _) => scalar(entries(a).map(f64::abs).fold(0.0, f64::max)),
        ("logsumexp", _) => scalar(entries(a).map(f64::exp).sum::<f64>().ln()),
        ("max", _) => scalar(entries(a).fold(f64::MIN, f64::max)),
        ("min", _) => scalar(entries(a).fold(f64::MAX, f64::min)),
        ("tr", _) => scalar((0..rows).map(|i| a[(i, i)]).sum()),
        ("det", _) => scalar(a.determinant()),
        ("logdet", _) => scalar(a.determinant().ln()),
        ("lambda_min", _) => scalar(eigenvalues(a)[0]),
        ("lambda_max", _) => scalar(eigenvalues(a).pop().unwrap()),
        ("sigma_max", _) => scalar(singular_values(a).pop().unwrap()),
        ("normnuc", _) => scalar(singular_values(a).iter().sum()),
        ("inv", _) => a.partial_piv_lu().inverse(),
        ("transpose", _) => transpose(a),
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
            return self.arguments().0.remove(0);
        }
        let word = self.take(|c| c.is_alphanumeric() || c == '_');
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
        match self.eat("(").then(|| self.arguments()) {
            Some((arguments, None)) => call(word, &arguments),
            Some((mut arguments, Some(keyword))) => {
                let value = arguments.pop().unwrap();
                call_over(word, &arguments, keyword, &value)
            }
            None => self.values[word].clone(),
        }
    }

    /// The arguments, and the name of the last if it has one.
    fn arguments(&mut self) -> (Vec<Mat<f64>>, Option<&'static str>) {
        let (mut arguments, mut keyword) = (vec![self.sum()], None);
        while !self.eat(")") {
            assert!(self.eat(","), "{}", self.rest);
            keyword = ["axis", "by"]
                .into_iter()
                .find(|name| self.eat(&format!("{name}=")));
            arguments.push(self.sum());
        }
        (arguments, keyword)
    }

    fn block(&mut self, a: &Mat<f64>) -> Mat<f64> {
        let first = self.subscript(if a.ncols() == 1 || self.has_two_subscripts() {
            a.nrows()
        } else {
            a.ncols()
        });
        let ((down, by_row), (across, by_column)) = match self.eat(",") {
            true => (first, self.subscript(a.ncols())),
            false if a.ncols() == 1 => (first, (vec![0], false)),
            false => ((vec![0], false), first),
        };
        assert!(self.eat("]"));
        match by_row && by_column {
            true => column(down.into_iter().zip(across).map(|place| a[place])),
            false => Mat::from_fn(down.len(), across.len(), |i, j| a[(down[i], across[j])]),
        }
    }

    fn has_two_subscripts(&self) -> bool {
        self.rest.split(']').next().unwrap().contains(',')
    }

    /// The places along an axis of this size, and whether an `Index` names them.
    fn subscript(&mut self, size: usize) -> (Vec<usize>, bool) {
        let places = |reader: &mut Self| {
            let is_open = reader.rest.trim_start().starts_with(['.', ',', ']']);
            (!is_open).then(|| Vec::from_iter(entries(&reader.sum()).map(|place| place as usize)))
        };
        let first = places(self).unwrap_or(vec![0]);
        let end = match () {
            () if self.eat("..=") => places(self).unwrap()[0] + 1,
            () if self.eat("..") => places(self).map_or(size, |end| end[0]),
            () => return (first.clone(), first.len() > 1),
        };
        (Vec::from_iter(first[0]..end), false)
    }
}
