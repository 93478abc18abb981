"""Array types and the few statistics that every layer shares."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # holds floats; NumPy's type hints lose track of their precision
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Choice = TypeVar("Choice")

SAME_COST = 1e-9  # costs within this relative difference count as equal
Z_95 = 1.96


def halfwidth(samples: Floats) -> float:
    """Return the half-width of the 95% confidence interval for the mean of independent samples."""
    if len(samples) < 2:
        return float("nan")
    return float(Z_95 * samples.std(ddof=1) / np.sqrt(len(samples)))


def stratified_uniforms(count: int, rng: np.random.Generator) -> Floats:
    """One uniform draw from each of `count` equal slices of [0, 1), in random order."""
    return (rng.permutation(count) + rng.random(count)) / count


def evenly_spread(positions: Ints, offset: float = 0.0) -> Floats:
    """Points of the golden-ratio sequence in [0, 1). Any run of them covers the range almost evenly."""
    return (positions * (5**0.5 - 1) / 2 + offset) % 1


def categories(probabilities: Floats, uniforms: Floats) -> Ints:
    """Turn uniform draws into categories. `probabilities` is one row for all draws, or a row for each."""
    edges = np.cumsum(probabilities, axis=-1)
    edges = edges[..., :-1] / edges[..., -1:]
    if edges.ndim == 1:
        return np.searchsorted(edges, uniforms, side="right")
    return (uniforms[:, None] >= edges).sum(axis=1)


def with_ones(points: Floats) -> Floats:
    """Append a column of ones, so that an affine map is one matrix product."""
    extended = np.ones((len(points), points.shape[1] + 1))
    extended[:, :-1] = points
    return extended


def cheapest(choices: Sequence[Choice], costs: Sequence[float] | Floats) -> Choice:
    """Return the cheapest choice. The first wins a tie, so list the simpler choices first."""
    return choices[int(np.argmax(np.array(costs) <= min(costs) + SAME_COST * np.abs(costs).max()))]
