"""Two ways to minimise a convex function of two prices, given its values and subgradients."""

from collections.abc import Callable

import numpy as np

from relay_env.numerics import Floats

Oracle = Callable[[Floats], tuple[float, Floats]]  # point -> value, subgradient
TOLERANCE = 1e-10  # relative, on the value
_MOST_CUTS, _MOST_STEPS = 400, 2000  # several times what the tolerance takes
_GROWTH, _SHRINKING = 1.2, 0.5  # of a step, as in resilient backpropagation


def cutting_planes(oracle: Oracle, low: float, high: float) -> tuple[Floats, float]:
    """The minimiser and minimum over the square [low, high]², by the centre-of-gravity method.

    Each subgradient cuts at least 4/9 off a polygon that holds the minimiser. It stops when
    convexity leaves no room in the polygon for a value lower by the tolerance. SciPy's methods
    assume smoothness, and round robin's dual has a ridge where its two prices are equal.
    """
    corners = np.array([[low, low], [high, low], [high, high], [low, high]])
    point = best_point = corners.mean(axis=0)
    best = np.inf
    for _ in range(_MOST_CUTS):
        value, slope = oracle(point)
        if value < best:
            best_point, best = point, value
        heights = (corners - point) @ slope
        if value + heights.min() >= best - TOLERANCE * abs(best):
            break
        corners = _below_zero(corners, heights)
        centre = _centroid(corners)
        if centre is None:  # the polygon is thinner than rounding error
            break
        point = centre
    return best_point, best


def _below_zero(corners: Floats, heights: Floats) -> Floats:
    kept = []
    for this in range(len(corners)):
        last = this - 1
        if (heights[last] <= 0) != (heights[this] <= 0):
            share = heights[last] / (heights[last] - heights[this])
            kept.append(corners[last] + share * (corners[this] - corners[last]))
        if heights[this] <= 0:
            kept.append(corners[this])
    return np.array(kept)


def _centroid(corners: Floats) -> Floats | None:
    first, second = corners[1:-1] - corners[0], corners[2:] - corners[0]
    areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    return corners[0] + areas @ (first + second) / (3 * areas.sum()) if areas.any() else None


def paper_search(oracle: Oracle, low: float, high: float) -> tuple[Floats, float]:
    """The paper's Algorithms 1 and 2: move each λ by δ times its buffer's imbalance.

    The direction here always lowers the price of a buffer that is filling. The paper's
    updates do so only for λ2. It leaves δ open: ours makes a step grow while the imbalance
    keeps its sign, and halve when the sign flips.
    """
    point, step, last_sign = np.full(2, 0.5), np.full(2, 0.1), np.zeros(2)
    best_point, best = point, np.inf
    for _ in range(_MOST_STEPS):
        value, imbalance = oracle(point)
        if value < best:
            best_point, best = point, value
        sign = np.sign(imbalance)
        step = np.minimum(step * np.where(sign * last_sign > 0, _GROWTH, _SHRINKING), high - low)
        point, last_point, last_sign = np.clip(point - sign * step, low, high), point, sign
        if np.abs((point - last_point) * imbalance).sum() <= TOLERANCE * 1e-2 * abs(best):
            break
    return best_point, best
