"""The applied models for the peers. Each also scores any solver's point, geno's included."""

from typing import Any

from applied import convex, nonconvex
from checker import Array, Data, Score

NAMES = (*convex.MODELS, *nonconvex.MODELS)


def score(instance: str, data: Data) -> Any:
    """A function from a flat point, with its variables in order and by columns, to its score."""
    model = (convex if instance in convex.MODELS else nonconvex).build(instance, data)

    def of(point: Array) -> Score:
        objective, violation = model.measure(point)
        return Score([objective], violation)

    return of
