//! Making the nodes of linear algebra.
//!
//! In the normal form a product with a vector is a chain of matrix-vector products that act on
//! columns, so it never builds a matrix, and neither do its derivatives. The order of a product
//! of matrices needs their sizes, and is left to the runtime.

use crate::{Binary, Dim, Graph, Id, Op, Shape, Stage, Unary};

impl Graph {
    /// A scalar repeated up to `shape`; a node of that shape is returned as it is.
    pub fn broadcast(&mut self, a: Id, shape: Shape) -> Id {
        if self.shape(a) == shape {
            a
        } else {
            self.intern(Op::Broadcast(a), shape)
        }
    }

    /// The transpose.
    pub fn transpose(&mut self, a: Id) -> Id {
        let shape = self.shape(a).transpose();
        match self.op(a) {
            _ if self.is_symmetric(a) => a,
            Op::Transpose(b) => b,
            Op::Broadcast(b) => {
                let b = self.transpose(b);
                self.broadcast(b, shape)
            }
            _ => {
                // An outer product is computed entry by entry, in whichever order is asked for.
                let (factor, core) = self.split_factor(a);
                match self.op(core) {
                    Op::Product(column, row) if self.shape(column).cols == 1 => {
                        let (row, column) = (self.transpose(column), self.transpose(row));
                        let outer = self.product(column, row);
                        self.with_factor(factor, outer)
                    }
                    _ => self.intern(Op::Transpose(a), shape),
                }
            }
        }
    }

    /// As [`split_factor`](Self::split_factor), but looking through a transpose.
    pub fn split_weight(&mut self, a: Id) -> (Option<Id>, Id) {
        match self.op(a) {
            Op::Transpose(b) => {
                let (factor, core) = self.split_factor(b);
                (factor, self.transpose(core))
            }
            Op::Broadcast(b) if self.shape(b).is_scalar() && !self.is(b, 1.0) => {
                (Some(b), self.filled(1.0, self.shape(a)))
            }
            _ => self.split_factor(a),
        }
    }

    /// The two sides of a product, or of the product that a transposed product equals.
    pub fn factors(&mut self, a: Id) -> Option<(Id, Id)> {
        match self.op(a) {
            Op::Product(left, right) => Some((left, right)),
            Op::Transpose(b) => {
                let (left, right) = self.factors(b)?;
                Some((self.transpose(right), self.transpose(left)))
            }
            _ => None,
        }
    }

    /// The block of `shape` that starts at `(row, col)`.
    pub fn slice(&mut self, a: Id, row: Dim, col: Dim, shape: Shape) -> Id {
        match self.op(a) {
            _ if self.shape(a) == shape => a,
            Op::Broadcast(b) if self.shape(b).is_scalar() => self.broadcast(b, shape),
            Op::Transpose(b) => {
                let block = self.slice(b, col, row, shape.transpose());
                self.transpose(block)
            }
            _ => self.intern(Op::Slice(a, row, col), shape),
        }
    }

    /// Zeros of `shape` with `a` placed at `(row, col)`.
    pub fn pad(&mut self, a: Id, row: Dim, col: Dim, shape: Shape) -> Id {
        if self.shape(a) == shape {
            a
        } else if self.is(a, 0.0) {
            self.filled(0.0, shape)
        } else {
            self.intern(Op::Pad(a, row, col), shape)
        }
    }

    /// The diagonal of a square matrix, as a column.
    pub fn diagonal(&mut self, a: Id) -> Id {
        let shape = Shape::new(self.shape(a).rows, 1);
        match self.op(a) {
            _ if self.shape(a).is_scalar() => a,
            Op::DiagonalMatrix(entries) => entries,
            Op::Transpose(b) => self.diagonal(b),
            Op::Broadcast(b) if self.shape(b).is_scalar() => self.broadcast(b, shape),
            Op::Binary(function @ (Binary::Add | Binary::Sub | Binary::Mul), b, c) => {
                let (b, c) = (self.diagonal(b), self.diagonal(c));
                self.binary(function, b, c)
            }
            Op::Product(left, right) => {
                let right = self.transpose(right);
                let terms = self.mul(left, right);
                self.row_sums(terms)
            }
            _ => self.intern(Op::Diagonal(a), shape),
        }
    }

    /// The square matrix with a column on its diagonal.
    pub fn diagonal_matrix(&mut self, a: Id) -> Id {
        let size = self.shape(a).rows;
        if size == 1 {
            a
        } else {
            self.intern(Op::DiagonalMatrix(a), Shape::new(size, size))
        }
    }

    /// The identity matrix.
    pub fn identity(&mut self, size: Dim) -> Id {
        let ones = self.filled(1.0, Shape::new(size, 1));
        self.diagonal_matrix(ones)
    }

    /// The sum of all entries.
    pub fn sum(&mut self, a: Id) -> Id {
        if self.shape(a).is_scalar() {
            return a;
        }
        if let (Some(factor), core) = self.split_weight(a) {
            let total = self.sum(core);
            return self.mul(factor, total);
        }
        match self.op(a) {
            Op::Transpose(b) | Op::DiagonalMatrix(b) | Op::Pad(b, ..) | Op::Reshape(b) => {
                self.sum(b)
            }
            Op::Broadcast(_) if self.is(a, 1.0) => self.count(a),
            Op::Product(left, ones) if self.is(ones, 1.0) && self.shape(a).cols == 1 => {
                self.sum(left)
            }
            Op::Product(left, right) if self.shape(a).cols != 1 => {
                let left = self.transpose(left);
                let (left, right) = (self.row_sums(left), self.row_sums(right));
                self.dot(left, right)
            }
            _ => self.intern(Op::Sum(a), Shape::SCALAR),
        }
    }

    /// The sum of the products of corresponding entries.
    pub fn dot(&mut self, a: Id, b: Id) -> Id {
        let ((left, a), (right, b)) = (self.split_weight(a), self.split_weight(b));
        let factor = self.join_factors(left, right);
        // In c'(X*w), X'c is found once, so that neither it nor its gradient takes a pass over X.
        for (c, image) in [(a, b), (b, a)] {
            if let (Op::Product(matrix, w), 1) = (self.op(image), self.shape(image).cols)
                && [c, matrix]
                    .iter()
                    .all(|&id| self.stage(id) == Stage::Constant)
                && self.varies(w)
                && self.shape(c) == self.shape(image)
                && !self.is(c, 1.0)
            {
                let folded = self.column_products(matrix, c);
                let total = self.dot(folded, w);
                return self.with_factor(factor, total);
            }
        }
        // x'(C(M(C'x))) is (C'x)'(M(C'x)), which shows the square or the quadratic form within.
        for (x, image) in [(a, b), (b, a)] {
            if let (Op::Product(outer, rest), 1) = (self.op(image), self.shape(image).cols) {
                let (transposed, mut inner) = (self.transpose(outer), rest);
                while let Op::Product(matrix, next) = self.op(inner) {
                    if (matrix, next) == (transposed, x) {
                        let total = self.dot(inner, rest);
                        return self.with_factor(factor, total);
                    }
                    inner = next;
                }
            }
        }
        let terms = self.mul(a, b);
        let total = self.sum(terms);
        self.with_factor(factor, total)
    }

    /// `matrix' * c`, with zeros where the terms cancel to rounding. Such noise would count as a
    /// true constraint, since nothing else tells the size of its terms.
    fn column_products(&mut self, matrix: Id, c: Id) -> Id {
        let transposed = self.transpose(matrix);
        let products = self.product(transposed, c);
        let (squares, weights) = (self.square(transposed), self.square(c));
        let terms = self.product(squares, weights);
        let (ceiling, zero) = (self.number(f64::MAX), self.number(0.0));
        let terms = self.binary(Binary::Min, terms, ceiling);
        let (noise, size) = (self.scale(1e-24, terms), self.square(products));
        let cancels = self.binary(Binary::Less, size, noise);
        self.select(cancels, zero, products)
    }

    /// The sum of each row, as a column.
    pub fn row_sums(&mut self, a: Id) -> Id {
        let ones = self.filled(1.0, Shape::new(self.shape(a).cols, 1));
        self.product(a, ones)
    }

    /// A matrix of `cols` copies of a column.
    pub fn repeat_column(&mut self, a: Id, cols: Dim) -> Id {
        let ones = self.filled(1.0, Shape::new(1, cols));
        self.product(a, ones)
    }

    /// The largest entry.
    pub(crate) fn max_entry(&mut self, a: Id) -> Id {
        match self.op(a) {
            _ if self.shape(a).is_scalar() => a,
            Op::Transpose(b) => self.max_entry(b),
            _ => self.intern(Op::Max(a), Shape::SCALAR),
        }
    }

    /// The matrix product. A scalar on either side scales the other.
    pub fn product(&mut self, a: Id, b: Id) -> Id {
        if self.shape(a).is_scalar() || self.shape(b).is_scalar() {
            return self.mul(a, b);
        }
        debug_assert_eq!(self.shape(a).cols, self.shape(b).rows);
        let shape = Shape::new(self.shape(a).rows, self.shape(b).cols);
        let ((left, a), (right, b)) = (self.split_weight(a), self.split_weight(b));
        let core = if shape.rows == 1 {
            let column = self.transpose(a);
            if shape.cols == 1 {
                self.dot(column, b)
            } else {
                let matrix = self.transpose(b);
                let image = self.product(matrix, column);
                self.transpose(image)
            }
        } else {
            self.rearranged_product(a, b)
                .unwrap_or_else(|| self.intern(Op::Product(a, b), shape))
        };
        let factor = self.join_factors(left, right);
        self.with_factor(factor, core)
    }

    fn rearranged_product(&mut self, a: Id, b: Id) -> Option<Id> {
        if self.is_identity(a) {
            return Some(b);
        }
        if self.is_identity(b) {
            return Some(a);
        }
        if let Some(image) = self.stack_times(a, b) {
            return Some(image);
        }
        if let Some(matrix) = self.inverted(a) {
            return Some(self.solve(matrix, b));
        }
        if self.shape(b).cols != 1 {
            let (Op::DiagonalMatrix(x), Op::DiagonalMatrix(y)) = (self.op(a), self.op(b)) else {
                return None;
            };
            let entries = self.mul(x, y);
            return Some(self.diagonal_matrix(entries));
        }
        if let Some((left, right)) = self.factors(a) {
            let image = self.product(right, b);
            return Some(self.product(left, image));
        }
        match self.op(a) {
            Op::DiagonalMatrix(entries) => Some(self.mul(entries, b)),
            Op::Broadcast(_) if self.is(a, 1.0) => {
                let total = self.sum(b);
                Some(self.broadcast(total, Shape::new(self.shape(a).rows, 1)))
            }
            _ => None,
        }
    }

    fn is_identity(&self, a: Id) -> bool {
        matches!(self.op(a), Op::DiagonalMatrix(entries) if self.is(entries, 1.0))
    }

    /// The matrix of which `a` is the inverse.
    fn inverted(&mut self, a: Id) -> Option<Id> {
        match self.op(a) {
            Op::Solve(matrix, identity) if self.is_identity(identity) => Some(matrix),
            Op::Transpose(b) => self.inverted(b).map(|matrix| self.transpose(matrix)),
            _ => None,
        }
    }

    /// The entries of a diagonal matrix, its weight included.
    fn diagonal_entries(&mut self, a: Id) -> Option<Id> {
        let core = self.split_factor(a).1;
        let is_diagonal =
            self.shape(a).is_scalar() || matches!(self.op(core), Op::DiagonalMatrix(_));
        is_diagonal.then(|| self.diagonal(a))
    }

    /// `inv(a) * b`.
    pub fn solve(&mut self, a: Id, b: Id) -> Id {
        if let Some(entries) = self.diagonal_entries(a) {
            let entries = self.reciprocal(entries);
            let inverse = self.diagonal_matrix(entries);
            return self.product(inverse, b);
        }
        let (factor, b) = self.split_weight(b);
        let core = self.intern(Op::Solve(a, b), self.shape(b));
        self.with_factor(factor, core)
    }

    /// The logarithm of the determinant, which is NaN where that is negative.
    pub fn log_det(&mut self, a: Id) -> Id {
        if self.shape(a).is_scalar() {
            return self.unary(Unary::Log, a);
        }
        let Some(entries) = self.diagonal_entries(a) else {
            return self.intern(Op::LogDet(a), Shape::SCALAR);
        };
        let sizes = self.piecewise_abs(entries);
        let logarithms = self.unary(Unary::Log, sizes);
        let total = self.sum(logarithms);
        // The sign of the determinant is cos(π · the number of negative entries).
        let zero = self.number(0.0);
        let negative = self.binary(Binary::Less, entries, zero);
        let count = self.sum(negative);
        let angle = self.scale(std::f64::consts::PI, count);
        let sign = self.unary(Unary::Cos, angle);
        let sign = self.unary(Unary::Detach, sign);
        let guard = self.unary(Unary::Log, sign);
        self.add(total, guard)
    }
}
