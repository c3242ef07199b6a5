"""The applied models that are not convex, for Ipopt through CasADi."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from checker import Array, Data


@dataclass
class Model:
    x: Any
    cost: Any
    equalities: Any
    start: Array
    lower: Array
    upper: Array

    def solve(self, tolerance: float) -> Array:
        settings = {"tol": tolerance, "bound_relax_factor": 0, "print_level": 0}
        program = {"x": self.x, "f": self.cost, "g": self.equalities}
        solver = casadi.nlpsol("ipopt", "ipopt", program, {"ipopt": settings})
        found = solver(x0=self.start, lbx=self.lower, ubx=self.upper, lbg=0, ubg=0)
        return np.ravel(found["x"])

    def measure(self, point: Array) -> tuple[float, float]:
        """The cost and the largest violation."""
        if not np.isfinite(point).all():
            return np.inf, np.inf
        cost, rows = casadi.Function("values", [self.x], [self.cost, self.equalities])(point)
        excesses = (abs(np.ravel(rows)), self.lower - point, point - self.upper)
        return float(cost), float(max(excess.max() for excess in excesses))


def trapezoids(values: Any) -> Any:
    return (values[1:] + values[:-1]) / 2


def goddard_rocket(d: Data) -> Model:
    t = d["t"]
    h, v, m, thrust = (casadi.MX.sym(name, len(t)) for name in ("h", "v", "m", "thrust"))
    step, ones = casadi.MX.sym("step"), np.ones(len(t))
    acceleration = (thrust - 310 * v**2 * casadi.exp(500 * (1 - h))) / m - 1 / h**2
    rates = ((h, v), (v, acceleration), (m, -2 * thrust))
    dynamics = [casadi.diff(state) - step * trapezoids(rate) for state, rate in rates]
    lower = np.concatenate([ones, 0 * ones, 0.6 * ones, 0 * ones, [0]])
    upper = np.concatenate([np.inf * ones, np.inf * ones, ones, 3.5 * ones, [np.inf]])
    for entry, value in ((0, 1), (len(t), 0), (2 * len(t), 1), (3 * len(t) - 1, 0.6)):
        lower[entry] = upper[entry] = value
    start = np.concatenate([ones, t * (1 - t), 1 - 0.4 * t, 1.75 * ones, [t[1]]])
    x = casadi.vertcat(h, v, m, thrust, step)
    return Model(x, -h[-1], casadi.vertcat(*dynamics), start, lower, upper)


def hanging_chain(d: Data) -> Model:
    t = d["t"]
    height, slope = (casadi.MX.sym(name, len(t)) for name in ("height", "slope"))
    length = t[1] * casadi.sqrt(1 + slope**2)
    rows = casadi.vertcat(
        casadi.diff(height) - t[1] * trapezoids(slope),
        casadi.sum1(trapezoids(length)) - 4,
        *(height[0] - 1, height[-1] - 3),
    )
    start = np.concatenate([8 * t * (t / 2 - 0.25) + 1, 8 * (t - 0.25)])
    energy, far = casadi.sum1(trapezoids(height * length)), np.full(len(start), np.inf)
    return Model(casadi.vertcat(height, slope), energy, rows, start, -far, far)


MODELS: dict[str, Callable[[Data], Model]] = {
    "goddard-rocket": goddard_rocket,
    "hanging-chain": hanging_chain,
}


def build(instance: str, data: Data) -> Model:
    return MODELS[instance](data)
