//! What other languages would have, with the form that works here.

use crate::check::is_function;
use crate::diagnostic::Diagnostic;
use crate::lex::{Lexeme, Token};

/// The prefixes of Python's libraries.
pub const MODULES: [&str; 9] = [
    "np", "numpy", "cp", "cvx", "cvxpy", "jnp", "scipy", "math", "torch",
];

/// Our spelling of what other languages call `name`.
pub fn translation(name: &str) -> Option<&'static str> {
    Some(match name {
        "normNuc" | "nuclear" | "norm_nuc" => "`normnuc`",
        "norm_inf" => "`norminf`",
        "pnorm" => "`norm(v, p)`",
        "mixed_norm" => "`norm(norm(A, p, axis=1), q)`",
        "eigmax" => "`lambda_max`",
        "eigmin" => "`lambda_min`",
        "ln" => "`log`",
        "log_det" => "`logdet`",
        "log_sum_exp" => "`logsumexp`",
        "logistic" => "`softplus`",
        "expit" => "`sigmoid`",
        "loggamma" | "gammaln" => "`lgamma`",
        "trace" => "`tr`",
        "asin" => "`arcsin`",
        "acos" => "`arccos`",
        "atan" => "`arctan`",
        "ones" => "`vector(1)` or `matrix(1)`",
        "zeros" => "`vector(0)` or `matrix(0)`",
        "identity" => "`eye`",
        "pow" | "power" | "square" => "`^` or `.^`",
        "multiply" => "`a .* b`",
        "matmul" => "`A*B`",
        "outer" => "`x*y.T`",
        "inv_pos" => "`1./x`, with `x >= 0`",
        "pos" => "`relu`",
        "neg" => "`relu(-x)`",
        "maximum" => "`max`",
        "minimum" => "`min`",
        "sum_smallest" => "`-sum_largest(-x, k)`",
        "matrix_frac" => "`x.T*inv(P)*x`",
        "tr_inv" => "`tr(inv(X))`",
        "vdot" | "inner" => "`dot`",
        "prod" => "`exp(sum(log(x)))`, for positive entries",
        "harmonic_mean" => "`len(x)/sum(1./x)`",
        "std" => "`norm2(x - mean(x))/sqrt(len(x))`",
        "var" => "`mean((x - mean(x)).^2)`",
        "cvar" => "`sum_largest(x, k)/k`",
        "ptp" => "`max(x) - min(x)`",
        "tv" => "`norm1(diff(x))`",
        "bmat" | "concatenate" | "stack" => "`vstack` and `hstack`",
        "flatten" | "ravel" => "`vec`",
        "repmat" | "repeat" => "`tile`",
        "bincount" => "`sum(v, by=g)`",
        "inverse" | "solve" => "`inv`",
        "length" | "size" | "numel" => "`len`, `rows` or `cols`",
        _ => return None,
    })
}

/// The help for a name such as `np.sum`, of which this is the last part.
pub fn without_module(name: &str) -> String {
    match translation(name) {
        Some(ours) => format!("write {ours}"),
        None if is_function(name) => format!("write `{name}`"),
        None => "functions have no prefix; pass other values in as parameters".to_owned(),
    }
}

/// The first `for` loop or comprehension. `for` can be a name, so this is only for a faulty model.
pub fn for_loop(tokens: &[Token]) -> Option<Diagnostic> {
    let is_loop = |window: &&[Token]| {
        let is_head =
            |token: &Token| matches!(token.lexeme, Lexeme::Name("in") | Lexeme::Symbol("=" | ","));
        window[0].lexeme == Lexeme::Name("for") && window[2..].iter().any(is_head)
    };
    let first = tokens.windows(4).find(is_loop)?[0];
    let help = "work on all entries at once: `x[1..] >= x[..len(x) - 1]` for neighbours, `sum(A, axis=1)` for \
        each row, and `sum(v, by=g)` or `x[g]` with an `Index g` for groups";
    Some(Diagnostic::new(first.place, "a model has no loops").help(help))
}
