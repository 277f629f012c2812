"""Each kind of linked file, as other programs save it."""

import re

import pytest

from experiments import load_scenario
from experiments.studies.robustness.draws import read_draws
from planner import InputError
from tests.calibration.linked.helpers import edges, linked, network, schedule, workbook


def town(key, *fields):
    def read(path, **keys):
        found = linked(f"town.{key}", path, f"town.{key}_", **keys).town
        return [getattr(found, name) for name in (key, *fields)]

    return read


def draws(path, **keys):
    given = load_scenario({"model": "lockdown", "draws": keys}).draws
    return read_draws(path, [], given).to_dict("list")


def contacts(path, **keys):
    found = network(path, **keys)
    return edges(found), found.contact_layers.days.tolist()


KINDS = {
    "network": (
        contacts,
        "network.",
        "date,from,to,weight\n2021-03-01,1,2,0.5\n2021-03-02,2,3,2\n2021-03-14,3,4,0.25",
    ),
    "matrix": (contacts, "network.", "id,1,2,3\n1,0,0.5,2\n2,0.5,0,1\n3,2,1,0"),
    "schedule": (
        lambda path, **keys: schedule(path, **keys)[:2],
        "policy.plan.",
        "date,level\n2021-03-01,0.5\n2021-03-02,0.25\n2021-03-14,0",
    ),
    "ages": (
        town("age_shares", "age_bands"),
        "town.age_shares_",
        "age,share\n0-19,0.25\n20-64,0.5\n65+,0.25",
    ),
    "households": (
        town("household_sizes"),
        "town.household_sizes_",
        "size,share\n1,0.25\n2,0.5\n3,0.25",
    ),
    "mixing": (
        town("age_mixing", "mixing_bands"),
        "town.age_mixing_",
        "age,0-19,20+\n0-19,0.5,2\n20+,3,4",
    ),
    "fatality": (
        town("fatality_profile", "fatality_bands"),
        "town.fatality_profile_",
        "age,ifr\n0-19,0.01\n20-64,0.02\n65+,0.5",
    ),
    "draws": (draws, "draws.", "params.r0,params.fatality\n2.5,0.01\n2,0.02\n3,0.5"),
}
DATE = r"(\d{4})-(\d\d)-(\d\d)"
COPIES = {
    "utf-16": lambda text: text.encode("utf-16"),
    "marked, from Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "cp1252": lambda text: f"Données\n{text}".encode("cp1252"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";").replace("0.", "0,").replace("2.5", "2,5"),
    "capitals": str.upper,
    "day first": lambda text: re.sub(DATE, r"\3/\2/\1", text),
    "month first": lambda text: re.sub(DATE, r"\2/\3/\1", text),
    "compact dates": lambda text: re.sub(DATE, r"\1\2\3", text),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,\n\n") + "\n,\n",
    "title": lambda text: f"Table 1. Our figures, 2021\n\n{text}",
    "workbook": lambda text: workbook(Cover="Our figures", Data=text),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_gives_the_same(save, kind):
    read, _, text = KINDS[kind]
    clean = read(save(text))
    for name, copy in COPIES.items():
        assert read(save(copy(text))) == clean, name


DOUBTS = {
    "encoding": (lambda text: f"Таблица\n{text}".encode("cp1251"), "cp1251"),
    "sheet": (lambda text: workbook(Old=text.replace("0.5", "0.75"), New=text), "New"),
    "date_order": (lambda text: re.sub(DATE, r"\3/\2/\1", text.replace("-14", "-04")), "dmy"),
}


@pytest.mark.parametrize(
    ("kind", "option"),
    [(kind, option) for kind in KINDS for option in ("encoding", "sheet")]
    + [("network", "date_order"), ("schedule", "date_order")],
)
def test_a_doubt_names_a_key_that_settles_it(save, kind, option):
    (read, prefix, text), (copy, answer) = KINDS[kind], DOUBTS[option]
    path = save(copy(text), "copy")
    with pytest.raises(InputError, match=re.escape(prefix + option)) as refusal:
        read(path)
    assert "--" not in str(refusal.value)
    clean = text.replace("-14", "-04") if option == "date_order" else text
    assert read(path, **{option: answer}) == read(save(clean))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("network", "i\tj\tweight\na\tb\t1,500\nb\tc\t2"),
        ("mixing", "0-19\t20+\n1,500\t2\n3\t4"),
        ("draws", "params.r0\tparams.infectious_days\n1,500\t2\n3\t4"),
    ],
)
def test_so_does_a_doubt_about_the_decimal_mark(save, kind, text):
    read, prefix, _ = KINDS[kind]
    with pytest.raises(InputError, match=re.escape(f"{prefix}decimal=comma")):
        read(save(text))
    assert read(save(text), decimal="comma") == read(save(text.replace("1,500", "1.5")))


def test_notes_advise_keys_too(save):
    notes = schedule(save("Données\ndate;level\n13/03/2021;0,5".encode("cp1252")))[2]
    assert all(f"policy.plan.{key}" in notes for key in ("encoding", "decimal", "date_order"))
    assert "--" not in notes


def test_advice_that_has_no_key_is_left_out(save):
    with pytest.raises(InputError, match=r"save the file as UTF-8$"):
        load_scenario(save('title = "Таблица"'.encode("cp1251"), "scenario.toml"))
    everyone = save(workbook(A="id,age\n1,5\n9,6", B="id,age\n1,5\n2,6"), "people.xlsx")
    notes = " ".join(network(save("i,j\n1,2"), people=str(everyone)).notes)
    assert "'A' is read." in notes
