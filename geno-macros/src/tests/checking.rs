use geno_ir::{Op, Relation};

use super::{analyze, faults, model, text};

const START: &str =
    "parameters Matrix A, S symmetric Vector b Scalar c variables Vector x min sum(A*x - b) st";

/// The shape of an expression, or `None` if it is refused.
fn shape(expression: &str) -> Option<String> {
    let model = analyze(&text(&format!("{START} {expression} <= 0"))).ok()?;
    let Relation::AtMost(side, _) = model.constraints[0].relation else {
        panic!("the relation has changed");
    };
    let shape = model.constraints[0].shape;
    assert_eq!(model.graph.shape(side), shape, "{expression}");
    let [rows, cols] = [shape.rows, shape.cols].map(|dim| model.sizes.describe(dim));
    Some(format!("{rows}, {cols}"))
}

#[test]
fn shapes_are_inferred() {
    for (expression, expected) in [
        ("x", "cols(A), 1"),
        ("b'*A + c", "1, cols(A)"),
        ("x*b'", "cols(A), rows(A)"),
        ("x'*x", "1, 1"),
        ("c.^A ./ 2", "rows(A), cols(A)"),
        ("vector(1)'*A", "1, cols(A)"),
        ("vector(c*sum(x)) + b", "rows(A), 1"),
        ("matrix(1) .* A'", "cols(A), rows(A)"),
        ("A'*A + eye + eye()", "cols(A), cols(A)"),
        ("eye(len(b) + 1)", "rows(A) + 1, rows(A) + 1"),
        ("diag(x')", "cols(A), cols(A)"),
        ("diag(S)", "rows(S), 1"),
        ("inv(S)*x", "cols(A), 1"),
        ("dot(x', x) + det(c) + inv(c)", "1, 1"),
        ("max(0, b) + min(b)", "rows(A), 1"),
        ("x[1..] - x[..len(x) - 1]", "cols(A) - 1, 1"),
        ("x[..len(x)/2] + x[len(x)/2..]", "cols(A)/2, 1"),
        ("x'[1..=c]", "1, c"),
        ("A[0, ..]", "1, cols(A)"),
        ("A[.., 2*c]", "rows(A), 1"),
        ("A[..2, 1..4]", "2, 3"),
        ("A[..1, ..]*x", "1, 1"),
        ("x' .* A - tile(b)", "rows(A), cols(A)"),
        ("max(A, axis=0)", "1, cols(A)"),
        ("diff(A, 2, axis=1)", "rows(A), cols(A) - 2"),
        ("vstack(b, c)", "rows(A) + 1, 1"),
        ("vec(A)", "rows(A)*cols(A), 1"),
    ] {
        assert_eq!(shape(expression).as_deref(), Some(expected), "{expression}");
    }
}

#[test]
fn kinds_that_do_not_fit_are_refused() {
    let expressions = "x*x; x'*x'; x*A; A*x'; A + x; x + x'; b .* A; c/x; A/A; x^2; 2^x; tr(x); \
        inv(x'); vector(x); len(A); dot(x, c); dot(A, x); c[0]; x[0, 0]; A[0]; x[x[0]]; x[1/c]; \
        x[0.5]; x[1/0]; x[-1]; x[len(x)]; x[2..2]; x[..=len(x)]; x[1..] + x; sum(vector(1)); \
        tr(eye); matrix(1)*x; eye(0); sum(); huber(x); det(A[..2, ..3])";
    for expression in expressions.split("; ") {
        let found = faults(&format!("{START} {expression} <= 0"));
        assert_eq!(found.len(), 1, "{expression}: {found:?}");
        assert!(!found[0].contains("bug"), "{expression}");
    }
}

#[test]
fn relations_are_turned_to_ascend() {
    let model = model("variables Scalar x min x st x >= 1; 3 > x > 2");
    let graph = &model.graph;
    let relations = [0, 1].map(|i| model.constraints[i].relation);
    let [Relation::AtMost(one, x), Relation::Between(two, y, three)] = relations else {
        panic!("{relations:?}");
    };
    assert!(graph.is(one, 1.0) && graph.is(two, 2.0) && graph.is(three, 3.0));
    assert_eq!([graph.op(x), graph.op(y)], [Op::Variable(0); 2]);
}

#[test]
fn a_variable_needs_a_start_unless_all_its_sizes_are_fixed() {
    for (variables, objective, free) in [
        ("Matrix U", "norm2(T - U*U')", &[0][..]),
        ("Matrix U[_, 3]", "norm2(T - U*U')", &[]),
        ("Matrix U[rows(T), k]", "norm2(U)", &[]),
        ("Matrix U, V", "norm2(T - U*V)", &[0, 1]),
        ("Matrix U[_, k], V", "norm2(T - U*V)", &[]),
        ("Scalar s Vector x, y", "norm2(T*x[1..]) + s*sum(y)", &[2]),
        ("Vector x, y[len(x) + 1]", "sum(x) + sum(T*y)", &[]),
        ("Matrix X symmetric", "sum(T*X)", &[]),
    ] {
        let model = model(&format!(
            "parameters Matrix T Scalar k variables {variables} min {objective}"
        ));
        assert_eq!(model.sizes.free_variables(), free, "{variables}");
    }
}

#[test]
fn a_negative_count_is_refused() {
    assert_eq!(
        faults(&format!("{START} sum_largest(x, -2) <= 0")),
        ["the count of `sum_largest` cannot be negative"]
    );
}
