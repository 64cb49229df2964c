import datetime

import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from rdvopt import InputError
from rdvopt.core.dates import TIME_SCALES, from_tdb, is_date, parse_date, parse_iso_dates, to_tdb

MICROSECOND = 1e-6 / 86400


def by_astropy(text, scale):
    tdb = Time(text, scale=scale).tdb
    return tdb.jd1 - 2451544.5 + tdb.jd2


@pytest.mark.parametrize(
    "date",
    [
        "2020-01-31T13:30:00Z",
        "2020/1/31 13:30",
        "2020-01-31 14:30:00+01:00",
        "2020-01-31 08:30 -05",
        "20200131T133000",
        "2020-031T13:30:00",
        "2020-Jan-31 13:30:00.000",
        "2020-01-31.5625",
        "31 Jan 2020 13:30",
        "31-JAN-2020 13:30 UTC",
        "31st January 2020, 1:30 pm",
        "Fri, 31 Jan 2020 13:30:00 GMT",
        "January 31, 2020 1:30 PM",
        "31/01/2020 13:30",
        "1/31/2020 13:30",
        "31.01.2020 13:30",
        "JD 2458880.0625 UTC",
        "58879.5625 MJD (UTC)",
        "mjd2000 7335,5625 utc",
        "2020-01-31T13:30:18 GPS",
        datetime.datetime(2020, 1, 31, 13, 30),
        datetime.datetime(2020, 1, 31, 13, 30, tzinfo=datetime.UTC),
    ],
)
def test_usual_spellings_of_a_date_agree_with_astropy(date):
    assert is_date(date)
    assert parse_date(date) == pytest.approx(by_astropy("2020-01-31T13:30", "utc"), abs=MICROSECOND)


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("2016-12-31T23:59:60.5", "utc"),
        ("2016-12-31T12:00:00", "utc"),
        ("1999-04-01T00:00:00", "tai"),
        ("2019-04-02T00:00:00", "tt"),
        ("2019-04-02T00:00:00", "tdb"),
    ],
)
def test_time_scales_agree_with_astropy(text, scale):
    assert parse_date(f"{text} {scale}") == pytest.approx(by_astropy(text, scale), abs=MICROSECOND)


def test_day_counts_are_in_tdb():
    assert parse_date("JD 2451545") == parse_date("MJD 51544.5") == parse_date("MJD2000 0.5") == 0.5
    assert parse_date("MJD 20000") == 20000 - 51544


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2030", "ambiguous in its day and month; write 2030-01-02 or 2030-02-01"),
        ("1.2.2030", "ambiguous"),
        ("2030-02-30", "is no date"),
        ("2030-366", "is no date"),
        ("2030-01-01 12:00:60", "too many seconds"),
        ("1 Jan 30", "cannot read"),
        ("1 Janus 2030", "is no date"),
        ("2030-01-01 12:00 CET", "cannot read"),
        ("JD 62502", "mixed up"),
        ("MJD 2462502.5", "mixed up"),
    ],
)
def test_a_doubtful_date_is_refused_with_its_cure(text, message):
    assert is_date(text)
    with pytest.raises(InputError, match=message):
        parse_date(text)


@pytest.mark.parametrize(
    "span", ["7 d", "1.5 yr", "2030 days", "-1e-3 s", "1 h 30 min", "1.234,5 d"]
)
def test_a_span_of_time_is_no_date(span):
    assert not is_date(span)


@given(st.datetimes(datetime.datetime(1960, 1, 1), datetime.datetime(2200, 1, 1)))
def test_many_dates_at_once_are_the_same_as_one_by_one(moment):
    texts = [moment.isoformat(), moment.date().isoformat()]
    assert parse_iso_dates(texts, "UTC").tolist() == [parse_date(text) for text in texts]


@given(st.floats(-9000, 20000), st.sampled_from(TIME_SCALES))
def test_the_way_back_from_tdb_returns_to_the_start(days, scale):
    assert from_tdb(to_tdb(days, scale), scale) == pytest.approx(days, abs=MICROSECOND)
