"""Three-vectors as tuples, which compiled code keeps in registers."""

import math
from typing import Any

from numpy.typing import NDArray

from rdvopt.numerics.compiled import fma, inlined

Array = NDArray[Any]
Vector = tuple[float, float, float]


@inlined
def vector(array: Array, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@inlined
def store(array: Array, start: int, a: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = a


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(k: float, a: Vector) -> Vector:
    return k * a[0], k * a[1], k * a[2]


@inlined
def combine(j: float, a: Vector, k: float, b: Vector) -> Vector:
    return fma(k, b[0], j * a[0]), fma(k, b[1], j * a[1]), fma(k, b[2], j * a[2])


@inlined
def dot(a: Vector, b: Vector) -> float:
    return fma(a[2], b[2], fma(a[1], b[1], a[0] * b[0]))


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    return scale(1.0 / norm(a), a)
