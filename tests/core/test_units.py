import contextlib
import math

import astropy.units as u
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdvopt import InputError
from rdvopt.core.units import conversion, parse_number, parse_quantity, parse_vector


@pytest.mark.parametrize(
    ("ours", "theirs", "wanted"),
    [
        ("AU", u.au, "km"),
        ("a.u.", u.au, "km"),
        ("Metres", u.m, "km"),
        ("years", u.yr, "s"),
        ("hrs", u.h, "s"),
        ("°", u.deg, "rad"),
        ("arcsec", u.arcsec, "rad"),
        ("m s^-1", u.m / u.s, "km/s"),
        ("km per sec", u.km / u.s, "m/s"),
        ("AU/day", u.au / u.d, "km/s"),
        ("m³/s²", u.m**3 / u.s**2, "km3/s2"),
        ("km·s⁻¹", u.km / u.s, "m/s"),
        ("km/s/d", u.km / u.s / u.d, "km/s2"),
        ("mN", u.mN, "N"),
        ("µN", u.uN, "N"),
        ("tonnes", u.t, "kg"),
    ],
)
def test_usual_spellings_of_units_agree_with_astropy(ours, theirs, wanted):
    assert conversion(ours, wanted) == pytest.approx(theirs.to(wanted), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,5", 1.5),
        ("0,827", 0.827),
        ("1.234", 1.234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("2.456.600,5", 2456600.5),
        ("149,597,870", 149597870),
        ("42\u00a0164", 42164),
        ("42'164.2", 42164.2),
        ("−1,5E-3", -1.5e-3),
        ("1.5D+03", 1500),
        ("１２．５", 12.5),
    ],
)
def test_numbers_are_read_with_either_mark_and_any_grouping(text, value):
    assert parse_number(text) == value


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_that_python_wrote_is_read_back_exactly(number):
    assert parse_quantity(f"{number!r} km", "km") == number


def test_the_mark_of_a_file_settles_three_digits():
    assert (parse_number("1,234", ","), parse_number("1,234", ".")) == (1.234, 1234)


def test_quantities_may_come_in_parts():
    assert parse_quantity("1 h 30 min", "s") == 5400
    assert parse_quantity("-1 d 12 h", "h") == -36
    assert parse_quantity("90°", "rad") == math.pi / 2
    assert parse_vector("(1,5; 2; -3) m", "km") == [0.0015, 0.002, -0.003]


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("7,000 km", "km", "ambiguous; write 7000 or 7.000"),
        ("7000", "km", 'needs a unit, like "7000 km"'),
        ("28.5", "rad", 'like "28.5 deg"'),
        ("3 furlongs", "km", "unknown unit 'furlongs'"),
        ("3 months", "s", "months differ"),
        ("3 kg", "km", "does not measure"),
        ("1 MN", "N", "unknown unit"),
        ("1e999 km", "km", "not a finite number"),
        ("1.2.3 km", "km", "not a number"),
        ("nan km", "km", "cannot read"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_cure(text, unit, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(text, unit)


@given(st.text("0123456789 .,-+eEdkms/^*", max_size=12))
def test_any_text_gives_a_number_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert not math.isnan(parse_quantity(text, "km"))
