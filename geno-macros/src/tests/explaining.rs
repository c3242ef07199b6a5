//! What `explain` prints, and the structure that it reports.

use geno_ir::Program;

use super::model;

const START: &str = "parameters Matrix A, P psd Vector b Scalar c \
    variables Vector x[cols(A)] Scalar t min";

#[test]
fn a_formula_keeps_its_meaning() {
    for formula in [
        "t/(t - c)",
        "c - (t + sum(x))",
        "(t^c)^(c*t)",
        "sum(x.^c./exp(x))",
        "sum(b.*(A*x))",
        "x[0] + sum(A[..2, 1])",
        "t - c/(cols(A)/2)",
    ] {
        // A size is only kept as a formula where the model gives it as one.
        let written = formula.replace("(cols(A)/2)", "len(x[..len(x)/2])");
        let model = model(&format!("{START} {written}"));
        assert_eq!(model.formula(model.objective), formula);
    }
}

#[test]
fn constraints_and_structure_are_listed() {
    let source = format!("{START} norm1(A*x - 2*b) + norm1(x) st cap: 2*t <= 6; sum(x) == t");
    let text = Program::new(model(&source)).explain();
    for line in [
        "Vector b[rows(A)]",
        "cap: t <= 3    (bound)",
        "sum(x) - t == 0    (linear)",
        "d/dt = 0",
        "abs(x) is handled by orthant, so its zeros are exact",
        "abs(A*x - 2*b) is smoothed with multipliers",
        "the problem is a quadratic program",
        "computed once: 2*b",
    ] {
        assert!(text.contains(&format!("    {line}\n")), "{line} in {text}");
    }
}
