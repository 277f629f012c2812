from datetime import date

import pytest

from calibration.tables.dates import parse_dates
from calibration.tables.numbers import CellError, parse_numbers


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234,567.5", "point", 1234567.5),
        ("1.234.567,5", "comma", 1234567.5),
        ("1\u202f234,5", "comma", 1234.5),
        ("1'234", "point", 1234),
        ("12,34,567", "point", 1234567),
        ("1,5E+03", "comma", 1500),
        ("\u22123", "point", -3),
        (".5", "point", 0.5),
        ("12.5 %", "point", 0.125),
    ],
)
def test_number_spellings(text, decimal, value):
    assert parse_numbers([text], decimal) == [value]


@pytest.mark.parametrize("text", ["inf", "1e999", "1_000", "1,23", "12 34", "<5", "0x10", "1.2.3"])
def test_what_is_not_a_number(text):
    with pytest.raises(CellError):
        parse_numbers([text], "point")


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-15", "2020/3/15", "20200315", "2020-03-15T23:30:00-05:00", "15/03/2020"),
        *("3/15/20", "X3.15.20", "3/15/2020 11:00 PM", "15.03.2020 00:00:00", "15-Mar-20"),
        *("March 15th, 2020", "Sun, 15 Mar 2020", "15. März 2020", "15mar2020", "43905"),
        *("2020-W11", "2020年3月15日"),
    ],
)
def test_date_spellings(text):
    assert parse_dates([text], None)[0] == [date(2020, 3, 15)]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["01/03/2020", "02/03/2020"], "could be 2020-03-01 or 2020-01-03"),
        (["13/03/2020", "03/14/2020"], "one order throughout"),
        (["20/03/01", "20/03/02", "20/03/03"], "may begin with its year"),
        (["2020-02-30"], "not a date"),
        (["2020-03"], "not a date"),
    ],
)
def test_doubtful_dates_are_refused(texts, cause):
    with pytest.raises(CellError) as caught:
        parse_dates(texts, None)
    assert cause in caught.value.reason


def test_the_order_option_settles_a_doubt():
    days = [parse_dates(["01/02/03"], order)[0][0] for order in ("dmy", "mdy", "ymd")]
    assert days == [date(2003, 2, 1), date(2003, 1, 2), date(2001, 2, 3)]
