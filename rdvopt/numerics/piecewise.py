"""Plain Python that is piecewise linear, read exactly by running it on symbols.

Each comparison that could go either way cuts the region in two, and the code is run again for the
other part. So every point lies in a piece whose values are those that the code gives there. The
first two variables lie in a polygon, by which empty pieces are told. The arithmetic is rational.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple, NoReturn

#: A constant, and then a coefficient for each variable.
Terms = tuple[Fraction, ...]
Corner = tuple[Fraction, Fraction]
_MOST_PIECES, _MOST_COMPARISONS = 5000, 5000


class NotLinear(BaseException):
    """No `Exception`, so that the code that is being read does not catch it."""


def _at(terms: Terms, corner: Corner) -> Fraction:
    return terms[0] + terms[1] * corner[0] + terms[2] * corner[1]


class Region(NamedTuple):
    #: In order, those of its closure in the first two variables.
    corners: Sequence[Corner]
    #: Each is at most 0, or with True below 0.
    limits: Sequence[tuple[Terms, bool]] = ()

    def where(self, terms: Terms, is_strict: bool = False) -> "Region | None":
        """The part within one more limit (Sutherland and Hodgman); None only if there is none."""
        limits = [*self.limits, (terms, is_strict)]
        if any(terms[3:]):
            return Region(self.corners, limits)
        heights, corners = [_at(terms, corner) for corner in self.corners], []
        if min(heights) > 0:
            return None
        if max(heights) < 0 or (max(heights) == 0 and not is_strict):
            return self
        for k, (corner, height) in enumerate(zip(self.corners, heights, strict=True)):
            if height * heights[k - 1] < 0:
                (x, y), share = self.corners[k - 1], height / (height - heights[k - 1])
                corners.append(
                    (corner[0] + share * (x - corner[0]), corner[1] + share * (y - corner[1]))
                )
            if height <= 0:
                corners.append(corner)
        # A limit that touches no corner says nothing. One that touches them all may leave nothing.
        kept = []
        for own, strict in limits:
            touches = [not (any(own[3:]) or _at(own, corner)) for corner in corners]
            if strict and all(touches):
                return None
            kept += [(own, strict)] * (any(touches) or any(own[3:]))
        return Region(list(dict.fromkeys(corners)), kept)


class Piece:
    """One run of the code, which first repeats the outcomes that led to its region."""

    def __init__(self, region: Region, outcomes: list[bool], waiting: list["Piece"]) -> None:
        self.region, self._outcomes, self._waiting, self._asked = region, outcomes, waiting, 0

    def is_under_zero(self, terms: Terms, is_strict: bool) -> bool:
        self._asked += 1
        if self._asked > _MOST_COMPARISONS:
            raise NotLinear("it compares too often")
        if self._asked > len(self._outcomes):
            yes = self.region.where(terms, is_strict)
            no = self.region.where(tuple(-term for term in terms), not is_strict)
            if yes and no:
                self._waiting.append(Piece(no, [*self._outcomes, False], self._waiting))
            self._outcomes.append(bool(yes))
            self.region = yes or no or self.region
        return self._outcomes[self._asked - 1]


class Linear:
    """A symbol that acts as a float does, as far as the result stays piecewise linear."""

    def __init__(self, terms: Terms, piece: Piece) -> None:
        self.terms, self._piece = terms, piece

    def terms_of(self, value: Any) -> Terms:
        if isinstance(value, Linear):
            return value.terms
        return _exactly(value), *[Fraction()] * (len(self.terms) - 1)

    def __add__(self, other: Any) -> "Linear":
        if getattr(other, "ndim", 0):  # an array adds it to each of its own entries
            return NotImplemented
        return Linear(tuple(map(operator.add, self.terms, self.terms_of(other))), self._piece)

    def __mul__(self, other: Any) -> "Linear":
        factor = _exactly(other)
        return Linear(tuple(term and term * factor for term in self.terms), self._piece)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Linear":
        return self * (1 / _exactly(other))

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: Any) -> "Linear":
        return self + -other

    def __rsub__(self, other: Any) -> "Linear":
        return -self + other

    def __abs__(self) -> "Linear":
        return -self if self < 0 else self

    def __floordiv__(self, other: Any) -> int:
        quotient, whole = self / other, 0
        while quotient < whole:
            whole -= 1
        while quotient >= whole + 1:
            whole += 1
        return whole

    def __mod__(self, other: Any) -> "Linear":
        return self - (self // other) * _exactly(other)

    def __lt__(self, other: Any) -> bool:
        return self._piece.is_under_zero((self - other).terms, True)

    def __le__(self, other: Any) -> bool:
        return self._piece.is_under_zero((self - other).terms, False)

    def __gt__(self, other: Any) -> bool:
        return not self <= other

    def __ge__(self, other: Any) -> bool:
        return not self < other

    def __eq__(self, other: Any) -> bool:
        return self <= other and self >= other

    def __bool__(self) -> bool:
        return self != 0

    def _refuse(self, *_: Any) -> NoReturn:
        raise NotLinear("it passes a date or a burn to a function that is not piecewise linear")

    __float__ = __int__ = __round__ = __pow__ = __rpow__ = __rtruediv__ = _refuse


def _exactly(value: Any) -> Fraction:
    if not isinstance(value, Real) and getattr(value, "shape", None) != ():
        raise NotLinear("it multiplies dates or burns together, or by an array")
    return value if isinstance(value, Fraction) else Fraction(float(value))


def pieces(
    function: Callable[..., Sequence[Any]], variables: int, region: Region
) -> Iterator[tuple[Region, list[Terms]]]:
    """Regions that cover the given one, each with the terms of the function's values there."""
    waiting: list[Piece] = []
    waiting.append(Piece(region, [], waiting))
    units = [tuple(Fraction(j == k) for j in range(1 + variables)) for k in range(1, 1 + variables)]
    for _ in range(_MOST_PIECES):
        piece = waiting.pop()
        symbols = [Linear(unit, piece) for unit in units]
        values = function(*symbols)
        yield piece.region, [symbols[0].terms_of(value) for value in values]
        if not waiting:
            return
    raise NotLinear(f"it has over {_MOST_PIECES:,} pieces")
