//! What the rules of composition prove, and what they must not.

use geno_ir::{Interval, Program};

use super::model;

const START: &str = "parameters Matrix A, P psd Vector b Scalar c \
    variables Vector x[cols(A)] Scalar t min";

#[test]
fn only_what_is_convex_is_called_so() {
    let (always, unknown) = ("convex\n", "not known to be convex");
    let by_sign = "convex if no scalar parameter is negative";
    for (objective, verdict) in [
        ("norm2(A*x - b) + logsumexp(A*x) + x'*P*x", always),
        ("sum(log(exp(x*b')*vector(1)))", always),
        ("sum(huber(c*x, 1))", always),
        ("sum(huber(A*x - b, c))", by_sign),
        ("c*norm1(x)", by_sign),
        ("sum(huber(t*x, 1))", unknown),
        ("sum(huber(x, -1))", unknown),
        ("sum(huber(x, t))", unknown),
        ("x'*A*x", unknown),
        ("-norm2(x)", unknown),
    ] {
        let text = Program::new(model(&format!("{START} {objective}"))).explain();
        assert!(
            text.contains(&format!("the problem is {verdict}")),
            "{text}"
        );
    }
}

/// Whether a model is proved convex if all its parameters lie in an interval.
fn is_convex(rest: &str, interval: Interval) -> bool {
    let program = Program::new(model(&format!("{START} {rest}")));
    program.convexity(|_| interval).problem
}

#[test]
fn the_sign_of_a_weight_follows_from_the_range_of_the_data() {
    let (share, around_zero, large) = (Interval(0.0, 1.0), Interval(-0.5, 2.0), Interval(2.0, 3.0));
    for (weight, interval, is_never_negative) in [
        ("1 - c", share, true),
        ("1 - c", around_zero, false),
        ("b - 2", large, true),
        ("b - c", large, false),
        ("1 - c*b", share, true),
        ("1 + c*b", around_zero, true),
        ("0.9 + c*b", around_zero, false),
        ("4 - b.^2", around_zero, true),
        ("b.^2 - 0.1", around_zero, false),
        ("1 - 2./b", large, true),
        ("3 + 1./b", around_zero, false),
        ("-log(b)", share, true),
        ("log(b)", large, true),
        ("log(b) + 9", around_zero, false),
        ("1 - c", Interval::ANY, false),
        ("1 - sum(b)", share, false),
        ("1 - A*vector(1)", share, false),
        ("vstack(b[1..], 0) - 1", large, false),
    ] {
        let objective = format!("sum(({weight}).*exp(A*x))");
        assert_eq!(
            is_convex(&objective, interval),
            is_never_negative,
            "{weight} in {interval:?}"
        );
    }
}

#[test]
fn only_a_plain_mean_of_logarithms_is_a_geometric_mean() {
    for (function, is_concave) in [
        ("geo_mean(x)", true),
        ("exp(mean(log(x')))", true),
        ("sum(geo_mean(x*b', axis=0))", true),
        ("exp(mean(2*log(x)))", false),
        ("exp(mean(-log(x)))", false),
        ("exp(mean(sum(log(x*b'), axis=1)))", false),
    ] {
        assert_eq!(
            is_convex(&format!("-{function}"), Interval::ANY),
            is_concave,
            "{function}"
        );
    }
}

#[test]
fn a_perspective_divides_by_its_own_entry() {
    for (function, is_concave) in [
        ("x.*log(1 + (A'*A*x)./x)", true),
        ("x.*log(1 + cumsum(t./x))", false),
        ("x.*log(1 + P*(t./x))", false),
    ] {
        let rest = format!("-sum({function}) st x >= 0");
        assert_eq!(
            is_convex(&rest, Interval(0.0, 1.0)),
            is_concave,
            "{function}"
        );
    }
}
