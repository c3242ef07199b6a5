//! The forms that generated expressions take.
//!
//! A form is a pattern for its shape and a template. A shape is two sizes, each `1`, `m`, `n`, or
//! `k` for `n - 1`. In a pattern, `r` and `c` match any size, and `R` and `C` any but 1. A template
//! can also use `u` and `v` for any size, and `I` and `J` for any but 1. Its holes are:
//!
//! | Hole | Filled with |
//! |---|---|
//! | `{rc}` | any expression of that shape |
//! | `{+rc}` | one with positive entries |
//! | `{*rr}` | a well-conditioned matrix with a positive determinant |
//! | `{=rc}` | ones, whose size the macro must infer |
//! | `{~rc}` | a repeated scalar, whose size the macro must infer |
//! | `{#r}` | the size as a number |
//! | `{?R}` | an `Index` of `m + n` entries, which holds each number below that size |
//! | `{@r}` | a note of the size for the naive evaluator, which the macro does not see |
//!
//! Holes with the same suffix, as in `{rc:z}`, get the same expression.

pub type Form = (&'static str, &'static str);

/// Every operator and function, in every combination of shapes.
pub const OPERATIONS: &[Form] = &[
    ("rc", "{rc} + {rc}"),
    ("rc", "{11} + {rc}"),
    ("rc", "{rc} + {11}"),
    ("rc", "{rc} - {rc}"),
    ("rc", "{11} - {rc}"),
    ("rc", "{rc} - {11}"),
    ("rc", "-{rc}"),
    ("rc", "{rc} .* {rc}"),
    ("rc", "{11} .* {rc}"),
    ("rc", "{rc} * {11}"),
    ("rc", "{ru} * {uc}"),
    ("rc", "{rI} * {Ic}"),
    ("rc", "{rc} ./ {+rc}"),
    ("rc", "{11} ./ {+rc}"),
    ("rc", "{rc} / {+11}"),
    ("rc", "{+rc} .^ sin({rc})"),
    ("rc", "{+rc} .^ sin({11})"),
    ("rc", "{+11} .^ sin({rc})"),
    ("11", "{+11} ^ -sin({11})"),
    ("rc", "{rc}.^2"),
    ("rc", "-{rc}.^3"),
    ("rc", "{+rc}.^0.5 + {+rc}.^-1 - {+rc}.^1.5"),
    ("rc", "{rc}.^1 + {rc}.^0"),
    ("rc", "{cr}'"),
    ("rc", "transpose({cr})"),
    ("rc", "log({+rc})"),
    ("rc", "exp({rc})"),
    ("rc", "sqrt({+rc})"),
    ("rc", "sin({rc})"),
    ("rc", "cos({rc})"),
    ("rc", "tan(sin({rc}))"),
    ("rc", "arcsin(0.9*sin({rc}))"),
    ("rc", "arccos(0.9*sin({rc}))"),
    ("rc", "arctan({rc})"),
    ("rc", "tanh({rc})"),
    ("rc", "abs({rc})"),
    ("rc", "sign({rc} - 0.123) .* {rc}"),
    ("rc", "relu({rc})"),
    ("rc", "sigmoid({rc})"),
    ("rc", "softplus({rc})"),
    ("rc", "huber({rc}, 0.4)"),
    ("rc", "huber({rc}, {+11})"),
    ("rc", "huber({rc}, {+rc})"),
    ("rc", "max({rc}, {rc})"),
    ("rc", "max({11}, {rc})"),
    ("rc", "min({rc}, {rc})"),
    ("rc", "min({rc}, {11})"),
    ("11", "sum({uv})"),
    ("11", "mean({uv})"),
    ("11", "norm1({uv})"),
    ("11", "norm2({uv})"),
    ("11", "norminf({uv})"),
    ("11", "logsumexp({uv})"),
    ("11", "max({uv})"),
    ("11", "min({uv})"),
    ("11", "dot({uv}, {uv})"),
    ("11", "dot({I1}, {1I})"),
    ("11", "tr({uu})"),
    ("11", "det({*uu})"),
    ("11", "det({uu})"),
    ("11", "logdet({*uu})"),
    ("rr", "inv({*rr})"),
    ("R1", "diag({RR})"),
    ("RR", "diag({R1})"),
    ("RR", "diag({1R})"),
    ("RR", "{RR} + {11}*eye{@R}"),
    ("RR", "eye({#R}) .* {RR}"),
    ("rc", "{rc} - {~rc}"),
    ("rc", "{~rc} .* {rc}"),
    ("r1", "{rI} * {~I1}"),
    ("1c", "{=1I} * {Ic}"),
    ("11", "rows({uv}) / cols({uv}) * {11}"),
    ("11", "{11} / len({I1})"),
    ("11", "{I1}[0] - {1I}[{#I} - 1]"),
    ("11", "{IJ}[{#I} - 1, 0]"),
    ("R1", "{RJ}[.., {#J} - 1]"),
    ("1C", "{IC}[0, ..]"),
    ("k1", "{n1}[1..] - {n1}[..{#k}]"),
    ("1k", "{1n}[1..={#k}]"),
    ("kC", "{nC}[1.., ..]"),
    ("Rk", "{Rn}[.., ..{#k}]"),
    ("kk", "{nn}[1.., ..{#k}]"),
    ("rc", "log1p({+rc} - 1) + expm1({rc})"),
    ("rc", "lgamma({+rc}) + erf(2*sin({rc}))"),
    ("rc", "normcdf(3*sin({rc})) + log_normcdf(3*sin({rc}))"),
    (
        "rc",
        "entr({+rc}) + rel_entr({+rc}, {+rc}) + kl_div({+rc}, {+rc})",
    ),
    ("rc", "rel_entr({+11}, {+rc}) + kl_div({+rc}, {+11})"),
    ("11", "quad_form({u1}, {uu}) + quad_form({1I}, {II})"),
    (
        "11",
        "quad_over_lin({uv}, {+11}) + sum_squares({uv}) + geo_mean({+uv})",
    ),
    (
        "11",
        "sum_largest({uv}, 2) + sum_largest({uv}, 2.5 + sin(c))",
    ),
    (
        "11",
        "norm({u1}, 3) + norm({1u}, 1.5) + norm({+u1}, 0.5) + norm({+u1}, -1)",
    ),
    (
        "11",
        "norm({u1}) + norm({u1}, 1) + norm({u1}, 2.5 + sin(c))",
    ),
    (
        "r1",
        "sum({rv}, axis=1) + mean({rv}, axis=1) + logsumexp({rv}, axis=1)",
    ),
    (
        "1c",
        "sum({uc}, axis=0) + mean({uc}, axis=0) + logsumexp({uc}, axis=0)",
    ),
    (
        "r1",
        "max({rv}, axis=1) + min({rv}, axis=1) + norminf({rv}, axis=1)",
    ),
    (
        "1c",
        "max({uc}, axis=0) + min({uc}, axis=0) + norminf({uc}, axis=0)",
    ),
    (
        "r1",
        "norm1({rv}, axis=1) + norm2({rv}, axis=1) + norm({rv}, 3, axis=1)",
    ),
    (
        "1c",
        "norm1({uc}, axis=0) + norm2({uc}, axis=0) + geo_mean({+uc}, axis=0)",
    ),
    ("RC", "({RC} + {1C}) .* ({1C} - {RC}) + max({RC}, {1C})"),
    ("RC", "{RC} .* tile({R1}) - mean({RJ}, axis=1)"),
    (
        "RC",
        "{RC} ./ (1 + norm2({RC}, axis=1)) - tile({R1}) .* {1C}",
    ),
    ("R1", "sum({I1}[{?I}] .* vec({1J}[{?J}]), by={?R})"),
    (
        "R1",
        "mean({I1}[{?I}], by={?R}) + logsumexp({I1}[{?I}], by={?R})",
    ),
    ("R1", "max({I1}[{?I}], by={?R}) + min({1I}[{?I}], by={?R})"),
    (
        "R1",
        "norm1({I1}[{?I}], by={?R}) + norminf({I1}[{?I}], by={?R})",
    ),
    (
        "R1",
        "norm2({I1}[{?I}], by={?R}) + sum_squares({I1}[{?I}], by={?R})",
    ),
    (
        "R1",
        "norm({I1}[{?I}], 3, by={?R}) + geo_mean({+I1}[{?I}], by={?R})",
    ),
    (
        "RC",
        "sum({IC}[{?I}, ..], by={?R}) + {RI}[.., {?I}] * {JC}[{?J}, ..]",
    ),
    (
        "R1",
        "sum({IJ}[{?I}, {?J}], by={?R}) + sum({IJ}[{?I}, 0], by={?R})",
    ),
    ("11", "{11} * len({?I}) / (1 + max({?I}))"),
    (
        "k1",
        "diff({n1}) + diff(vstack({n1}, {11}), 2) + diff({1n})'",
    ),
    ("kC", "diff({nC}, axis=0) + diff({Cn}, axis=1)'"),
    ("R1", "cumsum({R1}) + cumsum({1R})'"),
    ("RC", "cumsum({RC}, axis=0) + cumsum({RC}, axis=1)"),
    ("nc", "vstack({1c}, {kc}) + vstack({kc}, {1c})"),
    ("rn", "hstack({r1}, {rk}) + hstack({rk}, {r1})"),
    (
        "RC",
        "reshape({CR}, {#R}, {#C}) + reshape(vec({RC}).^2, {#R}, {#C})",
    ),
    ("11", "dot(vec({uv}), vec({vu}))"),
    ("11", "lambda_max({uu}) + 2*lambda_min({uu})"),
    ("11", "normnuc({uv}) + 2*sigma_max({uv})"),
];

/// What the rewrites look for, and near misses of it.
pub const IDIOMS: &[Form] = &[
    ("rc", "log(exp({rc}) + {=rc})"),
    ("rc", "log(1 + exp(-{rc}))"),
    ("rc", "log(2 + exp({rc}))"),
    ("rc", "log(exp({rc}) + exp({rc}))"),
    ("rc", "log(exp({11}) + exp({rc}))"),
    ("rc", "log({+11}*exp({rc}))"),
    ("rc", "log(sigmoid({rc})) - log(1 - sigmoid({rc}))"),
    ("rc", "{rc} ./ (1 + exp({rc}))"),
    ("rc", "{rc} / (1 + exp({11}))"),
    ("rc", "exp({rc:z}) ./ (exp({rc:z}) + 1)"),
    ("rc", "(1 + exp({rc})) .^ sin({11})"),
    ("11", "log(sum(exp({uv})))"),
    ("11", "log(mean(exp({uv})))"),
    ("r1", "log(exp({rI}) * {=I1})"),
    ("r1", "log(exp({Ir})' * {=I1})"),
    ("1c", "log({=1I} * exp({Ic}))"),
    ("rc", "{+rc:x} .* log({+rc:x})"),
    ("11", "{+u1:x}' * log({+u1:x})"),
    ("rc", "log({+rc:x} ./ {+rc}) .* {+rc:x}"),
    ("rc", "{+rc:x} .* log({+rc:x} / {+11})"),
    ("rc", "{+11:x} * log({+11:x} ./ {+rc})"),
    ("rc", "{+rc:x} .* ({11}*log({+rc:x}) - {rc})"),
    ("rc", "{+rc:x} .* (log({+rc:x}) + {11})"),
    ("11", "norm2({uv})^2"),
    ("11", "norm2({11}*{uv}).^2"),
    ("rc", "sqrt({rc}.^2) + abs({11}*{rc}).^2"),
    ("rc", "abs({+rc}) + sqrt({+rc}).^2"),
    (
        "rc",
        "relu(abs({rc}) - c) + max(0, abs({11}) - 0.3) .* relu(abs({rc}) - {rc})",
    ),
    ("rc", "max({rc}, {rc}).^2 + relu({rc}).^2"),
    ("11", "log(det({*uu}))"),
    ("rc", "inv({*rr}) * {rc}"),
    ("rc", "{rc} * inv({*cc})'"),
    ("11", "{u1:y}' * inv({*uu}) * {u1:y}"),
    ("11", "{I1:a}' * {IJ:C} * {JJ} * {IJ:C}' * {I1:a}"),
    ("11", "{I1:v}' * {IJ:Q} * diag({J1}) * {IJ:Q}' * {I1:v}"),
    ("11", "{u1:x}' * {uu} * {u1:x}"),
    ("11", "{u1:x}' * ({vu:A}' * {vu:A}) * {u1:x}"),
    ("11", "tr({uv}' * {uv})"),
    ("11", "tr({uv} * {vI} * {Iu})"),
    ("11", "tr({II} - {11}) + tr({II} .* {II})"),
    ("11", "sum({Iu} * {uJ})"),
    ("11", "norm2({IJ} - {Iu} * {Ju}')^2"),
    ("11", "norm2({II} - {Iu:U} * {Iu:U}')^2"),
    ("rr", "{rr} .* ({ur:Y}' * {ur:Y})"),
    ("rr", "{rr:A} + {rr:A}'"),
    ("rr", "({rr:A} - {rr:A}')'"),
    ("rc", "{ru} * {uv} * {vc}"),
    ("Rc", "diag({R1}) * {Rc}"),
    ("rC", "{rC} * diag({C1})"),
    ("RR", "diag({R1}) * diag({R1}) - diag({R1})"),
    ("RR", "abs(diag({R1})) .* {RR} + diag({R1}).^2"),
    ("RR", "exp(diag({R1})) + {11}"),
    ("R1", "diag({Ru} * {uR})"),
    ("RC", "{RC} + {R1} * {=1C} - {=R1} * {1C}"),
    ("Rc", "{Rc} + {~RI} * {Ic}"),
    ("rc", "{rc:x} + {rc:x} - {rc:x} .* {rc:x}"),
    ("rc", "{11} * ({11} * {rc}) / {+11}"),
    ("rc", "0*{rc} + 1*{rc} - 0"),
    ("rc", "{cr}' .* {cr}' + exp({cr}')"),
    (
        "rc",
        "log(normcdf(sin({rc}))) + log(1 - normcdf(sin({rc}))) + log1p(exp({rc}))",
    ),
    (
        "r1",
        "log(sum(exp({rv}), axis=1)) + log(mean(exp({vr}), axis=0))'",
    ),
    (
        "R1",
        "log(cumsum(exp({R1}))) + log(sum(exp({I1}[{?I}]), by={?R}))",
    ),
    ("R1", "sum(({Iu} * {uJ})[{?I}, {?J}], by={?R})"),
    (
        "R1",
        "sum(sin({Iu} * {Ju}' - {IJ} + {1J})[{?I}, {?J}].^2, by={?R})",
    ),
    ("11", "norm2(({Iu:U} * {Iu:U}' + {~II})[{?I}, {?I}])"),
    (
        "11",
        "norm2((B * {nI} + A * {nI})[i, {?I}] - (B' * {mm})[j, i])",
    ),
    (
        "11",
        "norm2(A[i, j] + B[i, j] .* X[i, j] + S'[j, j] + Z[j, h])",
    ),
    ("11", "norm2(B .* ({mu} * {nu}' - {mn}))^2"),
    (
        "11",
        "norm1(({nu} * {um} - A') .* B') + sum(huber(B .* ({mu} * {un}) - B, 0.4))",
    ),
    (
        "mc",
        "hstack(A, B) * vstack({nc}, {nc}) + vstack(Q, B')' * vstack({mc}, {nc})",
    ),
    (
        "11",
        "norm2(vstack(hstack(A, a), hstack(b', c)) * vstack({n1}, {11}))",
    ),
    ("11", "norm2({II} - {IJ:Q} * diag({J1}) * {IJ:Q}')^2"),
];

pub const POSITIVE: &[Form] = &[
    ("rc", "{rc}.^2 + 0.5"),
    ("rc", "1.5 + sin({rc})"),
    ("rc", "exp(sin({rc}))"),
    ("rc", "abs({rc}) + 0.3"),
    ("rc", "0.7*exp(cos({rc}))"),
    ("rc", "sigmoid(cos({rc}))"),
];

pub const REGULAR: &[Form] = &[
    ("RR", "{Ru:H} * {Ru:H}' + eye({#R})"),
    ("RR", "eye{@R} + sin({RR}) / (2*{#R})"),
    ("RR", "diag({+R1})"),
    ("RR", "{+11} * diag({+R1})"),
    ("11", "{+11}"),
];

/// The names of each shape: variables, then parameters. Other shapes are made of these.
pub const NAMES: &[(&str, &[&str], &[&str])] = &[
    ("11", &["s", "t"], &["c", "0.7", "2"]),
    ("n1", &["x", "z"], &["b"]),
    ("m1", &["y"], &["a"]),
    ("mn", &["X"], &["A", "B"]),
    ("nn", &["Y", "Z"], &["S"]),
    ("mm", &["V"], &["Q"]),
];

/// The declarations of all models. `B` and `Q` are given sparse.
pub const DECLARATIONS: &str = "
    parameters
        Matrix A, B[rows(A), cols(A)] sparse, S[cols(A), _] symmetric, Q[rows(A), rows(A)]
        Vector a[rows(A)], b[cols(A)]
        Scalar c
        Index i, j[len(i)], h[len(i)]
    variables
        Scalar s, t
        Vector x[cols(A)], z[cols(A)], y[rows(A)]
        Matrix X[rows(A), cols(A)], Y[cols(A), cols(A)], V[rows(A), rows(A)]
        Matrix Z[cols(A), _] symmetric";

pub const BOX: &str = "
    st
        -1 <= s <= 1; -1 <= t <= 1
        -1 <= x <= 1; -1 <= z <= 1; -1 <= y <= 1
        -1 <= X <= 1; -1 <= Y <= 1; -1 <= V <= 1; -1 <= Z <= 1";
