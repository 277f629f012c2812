"""However a series is saved, it reads back as the numbers that were written."""

import csv
import gzip
import io
import random
from datetime import date, timedelta
from itertools import accumulate

import openpyxl
import pytest

from calibration import ReadOptions, estimate_growth, read_age_mixing, read_ages, read_schedule
from calibration import read_series as read
from calibration.networks import read_network
from planner import InputError

REGIONS = ["Kärnten", "Korea, South", "<script>", "=1+1", "NA", 'The "North"']
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d"]


def spell(rng, rows):
    """The bytes of a table, saved in one of many ways."""
    rows = [[f" {cell} " if rng.random() < 0.1 else cell for cell in row] for row in rows]
    rows.insert(rng.randrange(1, len(rows)), [])
    if rng.random() < 0.5:
        rows = [["Report of the ministry"], [], *rows]
    if rng.random() < 0.15:
        book, packed = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
        book.save(packed)
        return packed.getvalue()
    stream = io.StringIO()
    csv.writer(
        stream,
        delimiter=rng.choice(",;\t"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    data = stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.2 else data


@pytest.mark.parametrize("seed", range(150))
def test_any_way_of_saving_gives_the_same_totals_or_names_the_doubt(save, seed):
    rng = random.Random(seed)
    kind = rng.choice(["daily", "weekly", "cumulative"])
    first = date(2020, 1, 1) + timedelta(rng.randrange(700))
    step = 7 if kind == "weekly" else 1
    days = [first + timedelta(k * step) for k in range(rng.randrange(6, 30))]
    names = rng.sample(REGIONS, 2)
    new = {name: [rng.randrange(10 ** rng.randrange(1, 6)) for _ in days] for name in names}
    totals = {name: list(accumulate(new[name])) for name in names}
    form, thousands = rng.choice(DATES), rng.choice(["", ",", ".", " ", "\xa0"])
    cells = {
        name: [f"{value:,}".replace(",", thousands) for value in values]
        for name, values in (totals if kind == "cumulative" else new).items()
    }
    labels = [day.strftime(form) for day in days]
    if rng.random() < 0.3:
        header, rows = ["region", *labels], [[name, *cells[name]] for name in names]
    else:
        header = [rng.choice([str.upper, str.title])(word) for word in ("date", "region", "cases")]
        rows = [[d, name, v] for name in names for d, v in zip(labels, cells[name], strict=True)]
    rng.shuffle(rows)
    order = rng.sample(range(len(header)), len(header))
    path = save(spell(rng, [[row[k] for k in order] for row in (header, *rows)]))

    options = ReadOptions(region=names[0], counts=kind)
    answers = {
        "--date-order": {"date_order": "mdy" if form.startswith("%m") else "dmy"},
        "--decimal": {"decimal": "comma" if thousands == "." else "point"},
    }
    while True:
        try:
            reading = read(path, "cases", options)
            break
        except InputError as error:
            (flag,) = (flag for flag in answers if flag in str(error))
            options = options.replace(**answers.pop(flag))
    assert reading.region == names[0]
    assert list(reading.values.index.date) == days
    assert reading.values.tolist() == totals[names[0]]


SAMPLES = [
    (estimate_growth, "date,cases\n2020-03-01,100\n2020-03-02,150\n2020-03-03,220\n2020-03-04,300"),
    (estimate_growth, "country,3/12/20,3/13/20,3/14/20\nA,100,150,220\nB,200,300,500\n"),
    (read_schedule, "day,level\n0,50%\n30,0.25\n"),
    (read_ages, "age,population\n0-19,10\n20+,30\n"),
    (read_age_mixing, "age,0-19,20+\n0-19,1,2\n20+,3,4\n"),
    (read_network, "source,target,weight\na,b,1\nb,c,2.5\n"),
    (read_network, "20 1 2\n40 2 3\n90000 3 1\n"),
]


@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_damaged_files_are_read_or_refused_in_one_line(save, seed):
    rng = random.Random(seed)
    reader, clean = SAMPLES[seed]
    messages = []
    for _ in range(60):
        text = clean
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice([*',;"\n -.9%e#é', ""]) + text[at + rng.randrange(6) :]
        try:
            reader(save(text))
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert not any("\n" in message for message in messages)
