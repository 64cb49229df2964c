"""Two-body propagation on every conic, in universal variables (Leeghim 2013, eqs. 3-7)."""

import math

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel, spliced
from rdvopt.numerics.vectors import Array, Vector, combine, cross, dot, norm, scale, store, vector

#: Under this e squared, Danby's steps converge; a step under LAST_STEP is the last that is needed.
MAX_E_SQUARED, LAST_STEP = 0.49, 1e-4


@kernel
def stumpff(z: float) -> tuple[float, float]:
    """The Stumpff functions c2 and c3."""
    if abs(z) < 1.0:
        c2 = c3 = 1.0
        for k in range(9, 0, -1):
            c2 = 1.0 - z * c2 * (1.0 / ((2 * k + 1) * (2 * k + 2)))
            c3 = 1.0 - z * c3 * (1.0 / ((2 * k + 2) * (2 * k + 3)))
        return c2 / 2.0, c3 / 6.0
    angle = math.sqrt(abs(z))
    if z > 0.0:
        return (1.0 - math.cos(angle)) / z, (angle - math.sin(angle)) / (z * angle)
    return (1.0 - math.cosh(angle)) / z, (angle - math.sinh(angle)) / (z * angle)


@kernel
def universal_anomaly(radius: float, sigma: float, alpha: float, tau: float) -> float:
    """The root of Kepler's equation, for sigma = r.v / sqrt(mu), alpha = 1/a, tau = sqrt(mu) t."""
    sign = 1.0 if tau >= 0.0 else -1.0
    tau, sigma = abs(tau), sign * sigma
    low, high = 0.0, math.inf
    if alpha > 0.0 and tau * alpha * math.sqrt(alpha) > 0.1:
        chi = tau * alpha
    else:
        chi = min(tau / radius, (6.0 * tau) ** (1.0 / 3.0))
        if alpha < 0.0:  # time grows exponentially with chi
            chi = min(chi, (2.0 + math.log1p(tau * (-alpha) ** 1.5)) / math.sqrt(-alpha))
    for _ in range(200):
        c2, c3 = stumpff(alpha * chi * chi)
        u2, u3 = chi * chi * c2, chi * chi * chi * c3
        u0, u1 = 1.0 - alpha * u2, chi - alpha * u3
        error = radius * u1 + sigma * u2 + u3 - tau
        if error == 0.0:
            break
        if error < 0.0:
            low = chi
        else:
            high = chi
        slope = radius * u0 + sigma * u1 + u2
        curvature = sigma * u0 + (1.0 - alpha * radius) * u1
        # Laguerre's step converges from almost anywhere; the bracket covers the rest.
        discriminant = 16.0 * slope * slope - 20.0 * error * curvature
        step = 5.0 * error / (slope + math.sqrt(abs(discriminant)))
        if abs(step) <= 1e-6 * min(chi, math.sqrt(abs(slope))):
            return sign * (chi - step)
        chi -= step
        if not low < chi < high:
            chi = 0.5 * (low + high) if high < math.inf else 2.0 * low
    return sign * chi


@spliced
def _propagate_fast_hyperbola(r: Vector, v: Vector, dt: float, mu: float) -> tuple[Vector, Vector]:
    """Measured from periapsis, since the Lagrange coefficients cancel across a distant pass."""
    radius, momentum = norm(r), cross(r, v)
    size = 1.0 / (dot(v, v) / mu - 2.0 / radius)
    b_over_a = norm(momentum) / math.sqrt(mu * size)  # sqrt(e^2 - 1)
    e = math.sqrt(1.0 + b_over_a * b_over_a)
    sinh0 = dot(r, v) / (e * math.sqrt(mu * size))
    mean = e * sinh0 - math.asinh(sinh0) + math.sqrt(mu / size**3) * dt
    # From above the root, Newton's method descends monotonically on this convex function.
    anomaly = math.asinh((abs(mean) + (6.0 * abs(mean)) ** (1.0 / 3.0)) / e)
    for _ in range(100):
        step = (e * math.sinh(anomaly) - anomaly - abs(mean)) / (e * math.cosh(anomaly) - 1.0)
        if not step > 1e-16 * anomaly:
            break
        anomaly -= step
    sinh, cosh = math.copysign(math.sinh(anomaly), mean), math.cosh(anomaly)
    outward = scale(1.0 / radius, r)
    ahead = scale(1.0 / (norm(momentum) + 1e-300), cross(momentum, outward))
    x0, y0 = (
        (e - math.sqrt(1.0 + sinh0 * sinh0)) * size / radius,
        b_over_a * sinh0 * size / radius,
    )
    p, q = combine(x0, outward, -y0, ahead), combine(y0, outward, x0, ahead)
    rate = math.sqrt(mu / size) / (e * cosh - 1.0)
    return (
        combine(size * (e - cosh), p, size * b_over_a * sinh, q),
        combine(-rate * sinh, p, rate * b_over_a * cosh, q),
    )


@inlined
def danby_step(lead: float, sine: float, cosine: float, e_cos: float, e_sin: float) -> float:
    """Danby's quartic step on Kepler's equation, in the change of eccentric anomaly.

    `lead` is that change less the change of mean anomaly.
    """
    third, second = e_cos * cosine - e_sin * sine, e_cos * sine + e_sin * cosine
    error, slope = lead - second + e_sin, 1.0 - third
    step = -error * slope / (slope * slope + max(-0.5 * error * second, -0.5 * slope * slope))
    return -error / max(slope + step * (0.5 * second + step * third * (1.0 / 6.0)), 0.3)


@inlined
def after_step(sine: float, cosine: float, versine: float, step: float) -> tuple[float, float]:
    """An angle's sine and versine after a step of at most LAST_STEP."""
    sin, vers = step * (1.0 - step * step * (1.0 / 6.0)), 0.5 * step * step
    return sine - sine * vers + cosine * sin, versine + cosine * vers + sine * sin


@inlined
def _eccentric_change(mean: float, e_cos: float, e_sin: float) -> tuple[float, float]:
    """Its sine and versine on an ellipse of small e: much of a search's work, so with few sines."""
    angle = mean
    for _ in range(50):
        sine, cosine = math.sin(angle), math.cos(angle)
        step = danby_step(angle - mean, sine, cosine, e_cos, e_sin)
        if not abs(step) > LAST_STEP:
            versine = sine * sine / (1.0 + cosine) if cosine > 0.9 else 1.0 - cosine
            return after_step(sine, cosine, versine, step)
        angle += step
    return math.nan, math.nan


@kernel
def propagate_state(r: Vector, v: Vector, dt: float, mu: float) -> tuple[Vector, Vector]:
    if dt == 0.0:
        return r, v
    radius, root_mu = norm(r), math.sqrt(mu)
    alpha = 2.0 / radius - dot(v, v) / mu
    if alpha * radius < -4.0 and dot(r, v) * dt < 0.0:
        return _propagate_fast_hyperbola(r, v, dt, mu)
    tau, sigma = root_mu * dt, dot(r, v) / root_mu
    root_alpha = math.sqrt(max(alpha, 0.0))
    mean = tau * alpha * root_alpha
    if abs(mean) > math.pi:
        mean -= math.tau * np.floor(mean * (1.0 / math.tau) + 0.5)
        tau = mean / (alpha * root_alpha)
    e_cos, e_sin = 1.0 - alpha * radius, sigma * root_alpha
    if e_cos * e_cos + e_sin * e_sin < MAX_E_SQUARED:
        sine, versine = _eccentric_change(mean, e_cos, e_sin)
        u1, u2 = sine / root_alpha, versine / alpha
    else:
        chi = universal_anomaly(radius, sigma, alpha, tau)
        c2, c3 = stumpff(alpha * chi * chi)
        u1, u2 = chi - alpha * chi * chi * chi * c3, chi * chi * c2
    position = combine(1.0 - u2 / radius, r, (radius * u1 + sigma * u2) / root_mu, v)
    distance = norm(position)
    return position, combine(-root_mu * u1 / (distance * radius), r, 1.0 - u2 / distance, v)


@kernel
def propagate_rows(states: Array, dt: Array, mu: float, out: Array) -> None:
    """Each row (r, v) of `states`, moved by its own `dt`."""
    for row in range(len(dt)):
        r, v = propagate_state(vector(states[row], 0), vector(states[row], 3), dt[row], mu)
        store(out[row], 0, r)
        store(out[row], 3, v)
