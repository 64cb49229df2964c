"""SQP's quadratic program in two variables, solved by trying every active set, and its matrix."""

import math

from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array


@bare
def _allowed(rows: Array, count: int, p: float, q: float) -> bool:
    for k in range(count):
        a, b = rows[k, 1] * p, rows[k, 2] * q
        if not rows[k, 0] + a + b <= 1e-11 * (abs(a) + abs(b)) + 1e-15:
            return False
    return True


@bare
def planar_step(
    g1: float, g2: float, h11: float, h12: float, h22: float, rows: Array, count: int
) -> tuple[float, float, int, float, int, float]:
    """Minimise g.d + d.H.d / 2, for H positive definite, with rows[k] . (1, d) <= 0.

    Returns the step, then two active rows with their multipliers. The step is NaN if there is none.
    """
    det = h11 * h22 - h12 * h12
    free_p, free_q = (h12 * g2 - h22 * g1) / det, (h12 * g1 - h11 * g2) / det
    if _allowed(rows, count, free_p, free_q):
        return free_p, free_q, 0, 0.0, 0, 0.0
    for k in range(count):
        c, a, b = rows[k, 0], rows[k, 1], rows[k, 2]
        # Along the line, from its point nearest the origin: this is exact however flat H is.
        p, q = -c * a / (a * a + b * b), -c * b / (a * a + b * b)
        along = (g1 + h11 * p + h12 * q) * b - (g2 + h12 * p + h22 * q) * a
        along /= h11 * b * b - 2.0 * h12 * a * b + h22 * a * a
        p, q = p - along * b, q + along * a
        multiplier = -((g1 + h11 * p + h12 * q) * a + (g2 + h12 * p + h22 * q) * b) / (
            a * a + b * b
        )
        if multiplier >= 0.0 and _allowed(rows, count, p, q):
            return p, q, k, multiplier, 0, 0.0
    for k in range(count):
        for j in range(k):
            a, b, c, d = rows[k, 1], rows[k, 2], rows[j, 1], rows[j, 2]
            det = a * d - b * c
            if det == 0.0:
                continue
            p, q = (b * rows[j, 0] - d * rows[k, 0]) / det, (c * rows[k, 0] - a * rows[j, 0]) / det
            s1, s2 = g1 + h11 * p + h12 * q, g2 + h12 * p + h22 * q
            multiplier_k, multiplier_j = (c * s2 - d * s1) / det, (b * s1 - a * s2) / det
            if multiplier_k >= 0.0 and multiplier_j >= 0.0 and _allowed(rows, count, p, q):
                return p, q, k, multiplier_k, j, multiplier_j
    return math.nan, math.nan, 0, 0.0, 0, 0.0


@kernel
def made_positive(h11: float, h12: float, h22: float, floor: float) -> tuple[float, float, float]:
    """The matrix with each eigenvalue replaced by its size, plus `floor`."""
    det = abs(h11 * h22 - h12 * h12)
    total = math.sqrt(h11 * h11 + 2.0 * h12 * h12 + h22 * h22 + 2.0 * det)
    if not 0.0 < total < math.inf:
        return floor, 0.0, floor
    floor = max(floor, 1e-12 * total)
    return (
        (h11 * h11 + h12 * h12 + det) / total + floor,
        h12 * (h11 + h22) / total,
        (h12 * h12 + h22 * h22 + det) / total + floor,
    )
