"""Two ways to minimise a convex function of the prices, given its values and its slopes."""

from collections.abc import Callable

import numpy as np

from relay_env.numerics import Floats

# A function of the prices that returns its value and a slope there (a subgradient).
Oracle = Callable[[Floats], tuple[float, Floats]]
TOLERANCE = 1e-10  # relative, on the value
# The work grows steeply with the number of prices. With more than 16, this looser tolerance
# applies. It is still below the error of the sample of frames.
_FEW_PRICES, _LOOSE_TOLERANCE = 16, 1e-4
_CUTS_PER_PRICE = 100  # at most; the tolerance takes about 30
_CUTS_KEPT_PER_PRICE = 8
# A point counts as the centre once its Newton decrement is below `_NEARLY_CENTRAL`.
_NEARLY_CENTRAL, _MOST_NEWTON_STEPS = 0.25, 30
_ROUNDING = 1e-14  # the relative precision of a price
_MOST_STEPS = 2000  # of the paper's search; several times what the tolerance takes
_GROWTH, _SHRINKING = 1.2, 0.5  # factors on that search's step, as in resilient backpropagation


def cutting_planes(oracle: Oracle, box: Floats) -> tuple[Floats, float]:
    """The best prices between `box[0]` and `box[1]`, and the function's value there.

    This is the analytic-centre cutting-plane method. The minimum lies in a polytope,
    normals · prices ≤ limits, which starts as the box. The slope at its centre shows which half
    cannot hold the minimum, and that half is cut off. It stops when convexity leaves no room for
    a value lower by the tolerance. SciPy's minimisers assume a smooth function, and these have
    kinks wherever two choices tie.
    """
    count = box.shape[1]
    normals, limits = np.vstack([-np.eye(count), np.eye(count)]), np.r_[-box[0], box[1]]
    point = best_point = box.mean(axis=0)
    if not count:
        return point, oracle(point)[0]
    best, tolerance = np.inf, TOLERANCE if count <= _FEW_PRICES else _LOOSE_TOLERANCE
    for _ in range(_CUTS_PER_PRICE * (count + 1)):
        point, scaled, shape = _analytic_centre(normals, limits, point)
        value, slope = oracle(point)
        if value < best:
            best_point, best = point, value
        # The ellipsoid |shape · step| ≤ 1 fits in the polytope. Enlarged by the number of cuts,
        # it holds the polytope. `fall` is the most that the function can fall within it.
        direction = np.linalg.solve(shape.T, slope)
        fall = np.linalg.norm(direction)
        rounding = _ROUNDING * np.abs(slope) @ np.maximum(np.abs(point), 1)
        if value - len(limits) * fall >= best - tolerance * abs(best) or fall <= rounding:
            break
        if len(limits) > _CUTS_KEPT_PER_PRICE * count:  # drop the cut that matters least
            idle = 2 * count + np.linalg.norm(scaled[2 * count :], axis=1).argmin()
            normals, limits = np.delete(normals, idle, axis=0), np.delete(limits, idle)
        normals, limits = np.vstack([normals, slope]), np.append(limits, slope @ point)
        point = point - np.linalg.solve(shape, direction) / (2 * fall)  # step off the new face
    return best_point, best


def _analytic_centre(normals: Floats, limits: Floats, point: Floats) -> tuple[Floats, ...]:
    """Move an inner point to where the product of its distances to the faces is largest.

    Returns it, with the QR factors of the normals divided by those distances.
    """
    for _ in range(_MOST_NEWTON_STEPS):
        scaled, shape = np.linalg.qr(normals / (limits - normals @ point)[:, None])
        distance = np.linalg.norm(scaled.sum(axis=0))
        if distance < _NEARLY_CENTRAL:
            break
        point = point - np.linalg.solve(shape, scaled.sum(axis=0)) / (1 + distance)
    return point, scaled, shape


def paper_search(oracle: Oracle, box: Floats) -> tuple[Floats, float]:
    """The paper's Algorithms 1 and 2: move each λ by δ times its buffer's imbalance.

    The direction here always lowers the price of a buffer that is filling. The paper's
    updates do so only for λ2. It leaves δ open: ours makes a step grow while the imbalance
    keeps its sign, and halve when the sign flips. The search stops when a step could change the
    value by no more than a hundredth of the tolerance.
    """
    point, width = box.mean(axis=0), box[1] - box[0]
    step, last_sign = np.minimum(width, 1) / 10, np.zeros(len(point))
    best_point, best = point, np.inf
    for _ in range(_MOST_STEPS):
        value, imbalance = oracle(point)
        if value < best:
            best_point, best = point, value
        sign = np.sign(imbalance)
        step = np.minimum(step * np.where(sign * last_sign > 0, _GROWTH, _SHRINKING), width)
        point, last_point, last_sign = np.clip(point - sign * step, *box), point, sign
        if np.abs((point - last_point) * imbalance).sum() <= TOLERANCE * 1e-2 * abs(best):
            break
    return best_point, best
