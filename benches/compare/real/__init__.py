"""The fits to real data, whose data and settings come from `benches/suite/real`.

A name starts with its model. A point is the weights, by columns, and then any intercepts.
"""

from enum import Enum


class Intercept(Enum):
    NONE = 0
    FREE = 1
    # As the weight of a constant feature, which is how LIBLINEAR and ReHLine fit it.
    PENALIZED = 2


NONE, FREE, PENALIZED = Intercept

TUNED = {
    "hinge-text": NONE,
    "hinge-a9a": PENALIZED,
    "hinge-isolet": FREE,
    "sqhinge-text": PENALIZED,
    "kernel-isolet": NONE,
    "kernel-a9a": NONE,
    "lasso-text-10": NONE,
    "lasso-text-100": NONE,
    "lasso-prostate": FREE,
    "l1logistic-text": NONE,
    "l1logistic-prostate": FREE,
    "l2logistic-text": FREE,
    "poisson-claims-10": FREE,
    "multinomial-isolet": FREE,
    "multitask-glioma-5": FREE,
    "multitask-glioma-50": FREE,
    "group-isolet": FREE,
    "group-prostate": FREE,
    "glasso-prostate": NONE,
    "quantile-claims": PENALIZED,
    "huber-isolet": NONE,
    "nmf-faces": NONE,
    "hinge-w8a": PENALIZED,
    "sqhinge-a9a": PENALIZED,
    "kernel-w8a": NONE,
    "lasso-faces": FREE,
    "l1logistic-w8a": FREE,
    "poisson-claims-100": FREE,
    "multinomial-faces": FREE,
    "multitask-faces": FREE,
    "group-a9a": FREE,
    "glasso-glioma": NONE,
    "quantile-isolet": PENALIZED,
}
HELD_OUT = {
    "hinge-mushrooms": PENALIZED,
    "hinge-faces": FREE,
    "sqhinge-w8a": PENALIZED,
    "kernel-mushrooms": NONE,
    "lasso-glioma": FREE,
    "lasso-isolet": FREE,
    "l1logistic-a9a": FREE,
    "l1logistic-faces": FREE,
    "l2logistic-w8a": FREE,
    "poisson-claims-30": FREE,
    "multinomial-glioma": FREE,
    "multitask-prostate": FREE,
    "group-glioma": FREE,
    "group-faces": FREE,
    "glasso-isolet": NONE,
    "quantile-faces": PENALIZED,
    "huber-faces": NONE,
}
PATHS = {"path-prostate": NONE, "path-text": NONE}
INTERCEPTS = TUNED | HELD_OUT | PATHS

# Reported beside the fits: warm-started paths, re-solves of a small QP, and entropic transport.
BESIDE = (*PATHS, "small-qp", "joint-entropy")


def model(instance: str) -> str:
    return instance.split("-")[0]


def fits(*models: str, but: Intercept | None = None) -> list[str]:
    """The instances of these models, except those with one kind of intercept."""
    return [name for name, kind in INTERCEPTS.items() if model(name) in models and kind != but]
