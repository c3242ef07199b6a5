"""The convex applied models in CVXPY, as in benches/suite/applied."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy
import numpy as np

from checker import Array, Data

# CVXPY's own annotations are too incomplete to check against.
cp: Any = cvxpy

# A variable just outside its sign is a violation, and not an undefined objective.
TINY = 1e-300


@dataclass
class Model:
    variables: list[Any]
    cost: Any
    constraints: list[Any] = field(default_factory=list)
    # Those under a logarithm.
    positive: list[Any] = field(default_factory=list)

    def solve(self, solver: str, **settings: object) -> Array:
        # CVXPY refuses SCS a piecewise linear cost that has no constraint.
        constraints = self.constraints or [cp.Variable() == 0]
        cp.Problem(cp.Minimize(self.cost), constraints).solve(solver=solver, **settings)
        return np.concatenate([np.ravel(x.value, order="F") for x in self.variables])

    def measure(self, point: Array) -> tuple[float, float]:
        """The cost and the largest violation."""
        if not np.isfinite(point).all():
            return np.inf, np.inf
        ends = np.cumsum([x.size for x in self.variables])
        for x, part in zip(self.variables, np.split(point, ends[:-1]), strict=True):
            x.save_value(part.reshape(x.shape, order="F"))
        violations = [float(np.max(c.violation())) for c in self.constraints]
        for x in self.positive:
            violations.append(-float(x.value.min()))
            x.save_value(np.maximum(x.value, TINY))
        return float(self.cost.value), max([0.0, *violations])


MODELS: dict[str, Callable[[Data], Model]] = {}
QUADRATIC: set[str] = set()


def model(define: Callable[[Data], Model]) -> Callable[[Data], Model]:
    MODELS[define.__name__.replace("_", "-")] = define
    return define


def quadratic(define: Callable[[Data], Model]) -> Callable[[Data], Model]:
    QUADRATIC.add(define.__name__.replace("_", "-"))
    return model(define)


def build(instance: str, data: Data) -> Model:
    return MODELS[instance](data)


def simplex(x: Any) -> list[Any]:
    return [cp.sum(x) == 1, x >= 0]


def mean_variance(d: Data) -> tuple[Any, Any]:
    x = cp.Variable(len(d["mu"]))
    risk = cp.sum_squares(d["F"].T @ x) + cp.sum_squares(cp.multiply(np.sqrt(d["d"]), x))
    return x, 5 * risk - d["mu"] @ x


@quadratic
def factor_portfolio(d: Data) -> Model:
    x, cost = mean_variance(d)
    return Model([x], cost, simplex(x))


@model
def rebalancing(d: Data) -> Model:
    x, cost = mean_variance(d)
    impact = 0.05 * cp.sum(cp.abs(x - d["held"]) ** 1.5)
    return Model([x], cost + impact, [cp.sum(x) == 1, cp.norm1(x) <= 1.6])


@model
def risk_limit(d: Data) -> Model:
    x = cp.Variable(len(d["mu"]))
    risk = cp.norm2(d["R"] @ x) / np.sqrt(len(d["R"]))
    return Model([x], -d["mu"] @ x, [risk <= d["limit"], *simplex(x)])


@quadratic
def cvar(d: Data) -> Model:
    x, level = cp.Variable(len(d["mu"])), cp.Variable()
    cost = level + cp.mean(cp.pos(-d["R"] @ x - level)) / 0.05
    return Model([x, level], cost, [d["mu"] @ x >= 0.012, *simplex(x)])


@model
def kelly(d: Data) -> Model:
    x = cp.Variable(len(d["mu"]))
    return Model([x], -cp.sum(cp.log(1 + d["R"] @ x)), simplex(x))


@model
def tv_denoising(d: Data) -> Model:
    x = cp.Variable(d["Y"].shape)
    return Model([x], cp.sum_squares(x - d["Y"]) / 2 + 0.15 * cp.tv(x))


@model
def tv_inpainting(d: Data) -> Model:
    x = cp.Variable(d["Y"].shape)
    return Model([x], cp.tv(x), [cp.multiply(d["M"], x) == d["M"] * d["Y"]])


@quadratic
def trend_filter(d: Data) -> Model:
    x = cp.Variable(len(d["y"]))
    return Model([x], cp.sum_squares(x - d["y"]) / 2 + 50 * cp.norm1(cp.diff(x, 2)))


@quadratic
def kalman_smoother(d: Data) -> Model:
    steps = d["Y"].shape[1]
    x, w = cp.Variable((4, steps + 1)), cp.Variable((2, steps))
    # CVXPY's Huber function is twice geno's.
    cost = cp.sum_squares(w) + 2 * cp.sum(cp.huber(x[:2, :-1] - d["Y"], 2))
    return Model([x, w], cost, [x[:, 1:] == d["A"] @ x[:, :-1] + d["B"] @ w])


@model
def deconvolution(d: Data) -> Model:
    x = cp.Variable(len(d["y"]))
    return Model([x], cp.norm2(d["A"] @ x - d["y"]) + d["weight"] * cp.sum(x), [x >= 0])


@quadratic
def filter_design(d: Data) -> Model:
    h = cp.Variable(d["A"].shape[1])
    return Model([h], cp.norm_inf(d["A"] @ h - d["ideal"]))


@quadratic
def linear_control(d: Data) -> Model:
    (states, inputs), steps = d["B"].shape, int(d["steps"])
    x, u = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
    dynamics = [x[:, 1:] == d["A"] @ x[:, :-1] + d["B"] @ u, x[:, 0] == d["first"]]
    cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
    return Model([x, u], cost, [*dynamics, u <= 0.1, u >= -0.1])


@model
def landing(d: Data) -> Model:
    steps, h = int(d["steps"]), d["h"]
    p, v, f = (cp.Variable((rows, 3)) for rows in (steps + 1, steps + 1, steps))
    constraints = [
        v[1:] == v[:-1] + h * (f - np.tile(d["gravity"], (steps, 1))),
        p[1:] == p[:-1] + h / 2 * (v[1:] + v[:-1]),
        *(p[0] == d["position"], v[0] == d["velocity"], p[-1] == 0, v[-1] == 0),
        cp.norm(f, axis=1) <= 0.5,
        0.5 * cp.norm(p[:-1, :2], axis=1) <= p[:-1, 2],
    ]
    return Model([p, v, f], h * cp.sum(cp.norm(f, axis=1)), constraints)


def residuals(d: Data) -> tuple[Any, Any]:
    w = cp.Variable(d["X"].shape[1])
    return w, d["X"] @ w - d["y"]


@quadratic
def fused_lasso(d: Data) -> Model:
    w, r = residuals(d)
    return Model([w], cp.sum_squares(r) / 2 + 5 * cp.norm1(w) + 20 * cp.norm1(cp.diff(w)))


@model
def group_lasso(d: Data) -> Model:
    w, r = residuals(d)
    padded = cp.hstack([w, np.zeros(-w.size % 10)]) if w.size % 10 else w
    groups = cp.norm(cp.reshape(padded, (10, -1), order="F"), axis=0)
    return Model([w], cp.sum_squares(r) / 2 + 100 * cp.sum(groups))


@model
def root_lasso(d: Data) -> Model:
    w, r = residuals(d)
    return Model([w], cp.norm2(r) + 1.5 * cp.norm1(w))


@quadratic
def quantile(d: Data) -> Model:
    (w, r), b = residuals(d), cp.Variable()
    return Model([w, b], cp.sum(cp.pos(r + b) - 0.9 * (r + b)))


@quadratic
def monotone_huber(d: Data) -> Model:
    w, r = residuals(d)
    return Model([w], cp.sum(cp.huber(r, 1)) / 2, [cp.diff(w) >= 0])


@model
def logistic_ball(d: Data) -> Model:
    w = cp.Variable(d["X"].shape[1])
    loss = cp.sum(cp.logistic(cp.multiply(-d["labels"], d["X"] @ w)))
    return Model([w], loss, [cp.norm1(w) <= 3])


@quadratic
def isotonic(d: Data) -> Model:
    x = cp.Variable(len(d["y"]))
    return Model([x], cp.sum_squares(x - d["y"]), [cp.diff(x) >= 0])


@model
def emission(d: Data) -> Model:
    x = cp.Variable(d["A"].shape[1])
    return Model([x], cp.sum(d["A"] @ x) - d["y"] @ cp.log(d["A"] @ x + 0.1), [x >= 0])


@model
def graphical_lasso(d: Data) -> Model:
    p = cp.Variable(d["S"].shape, symmetric=True)
    return Model([p], cp.sum(cp.multiply(d["S"], p) + d["weight"] * cp.abs(p)) - cp.log_det(p))


@model
def channel_capacity(d: Data) -> Model:
    x = cp.Variable(len(d["c"]))
    return Model([x], -d["c"] @ x - cp.sum(cp.entr(d["P"] @ x)), simplex(x))


@model
def shared_bandwidth(d: Data) -> Model:
    w, p = cp.Variable(len(d["gain"])), cp.Variable(len(d["gain"]))
    cost = d["value"] @ cp.rel_entr(w, w + cp.multiply(d["gain"], p))
    return Model([w, p], cost, [cp.mean(w) == 1, cp.mean(p) == 1, p >= 0, p <= 3], [w, p])


@model
def water_filling(d: Data) -> Model:
    p = cp.Variable(len(d["gain"]))
    cost = -d["value"] @ cp.log(1 + cp.multiply(d["gain"], p))
    return Model([p], cost, [cp.mean(p) == 0.2, p >= 0])


@model
def maximum_entropy(d: Data) -> Model:
    p = cp.Variable(d["A"].shape[1])
    constraints = [d["A"] @ p == d["b"], d["F"] @ p <= d["g"], cp.sum(p) == 1]
    return Model([p], -cp.sum(cp.entr(p)), constraints, [p])


@model
def geometric_program(d: Data) -> Model:
    x = cp.Variable(len(d["c"]))
    return Model([x], d["c"] @ x, [d["G"] @ cp.exp(d["A"] @ x + d["b"]) <= 1])


def design(d: Data, cost: Callable[[Any], Any]) -> Model:
    p = cp.Variable(len(d["V"]))
    information = d["V"].T @ cp.multiply(p[:, None], d["V"])
    return Model([p], cost((information + information.T) / 2), simplex(p))


@model
def d_optimal(d: Data) -> Model:
    return design(d, lambda information: -cp.log_det(information))


@model
def a_optimal(d: Data) -> Model:
    return design(d, lambda information: cp.matrix_frac(np.eye(d["V"].shape[1]), information))


@model
def e_optimal(d: Data) -> Model:
    return design(d, lambda information: -cp.lambda_min(information))


@quadratic
def transport(d: Data) -> Model:
    p = cp.Variable(d["C"].shape)
    marginals = [cp.sum(p, axis=1) == d["supply"], cp.sum(p, axis=0) == d["demand"]]
    return Model([p], cp.sum(cp.multiply(d["C"], p)), [*marginals, p >= 0])


def flow(d: Data, cost: Callable[[Any], Any]) -> Model:
    x = cp.Variable(len(d["cost"]))
    return Model([x], cost(x), [d["A"] @ x == d["source"], x >= 0, x <= d["capacity"]])


@quadratic
def cheapest_flow(d: Data) -> Model:
    return flow(d, lambda x: d["cost"] @ x)


@model
def least_delay(d: Data) -> Model:
    return flow(d, lambda x: d["capacity"] @ cp.inv_pos(d["capacity"] - x) - x.size)


@model
def network_utility(d: Data) -> Model:
    f = cp.Variable(d["R"].shape[1])
    return Model([f], -cp.sum(cp.log(f)), [d["R"] @ f <= d["capacity"]])


@model
def max_cut(d: Data) -> Model:
    x = cp.Variable(d["W"].shape, symmetric=True)
    return Model([x], cp.sum(cp.multiply(d["W"], x - 1)) / 4, [x >> 0, cp.diag(x) == 1])


@model
def lovasz_theta(d: Data) -> Model:
    x = cp.Variable(d["W"].shape, symmetric=True)
    return Model([x], -cp.sum(x), [x >> 0, cp.trace(x) == 1, x[np.nonzero(np.triu(d["W"]))] == 0])


@model
def correlation(d: Data) -> Model:
    x = cp.Variable(d["C"].shape, symmetric=True)
    return Model([x], cp.sum_squares(x - d["C"]), [x >> 0, cp.diag(x) == 1])


@model
def lyapunov(d: Data) -> Model:
    p = cp.Variable(d["A"].shape, symmetric=True)
    decay = [a.T @ p + p @ a << -np.eye(len(a)) for a in (d["A"], d["B"])]
    return Model([p], cp.trace(p), [p >> 0, *decay])


@model
def completion(d: Data) -> Model:
    x = cp.Variable(d["Y"].shape)
    return Model([x], cp.sum_squares(cp.multiply(d["M"], x - d["Y"])) / 2 + 3 * cp.normNuc(x))
