"""Towns against the age matrices that they are given."""

import hashlib

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from abm.population.town import build_town
from abm.settings import Town
from calibration import read_age_mixing, read_ages

SETTINGS = ("home", "work", "school")
BANDS = [0, 9, 14, 25, 35, 50, 70]
APART = np.abs(np.subtract.outer(range(7), range(7)))
MARGIN = 0.08


def town_with(matrix, bands=BANDS, **keys):
    mixing = dict.fromkeys(SETTINGS, np.asarray(matrix, float).tolist())
    return Town(mixing_bands=bands, age_mixing=mixing, **keys)


def heads(ages, layers, setting, bands):
    """By group and band."""
    start, size = layers.spans[:, SETTINGS.index(setting)].T
    group = np.unique(start[size > 0], return_inverse=True)[1]
    band = np.digitize(ages[size > 0], bands[1:])
    shape = (group.max(initial=-1) + 1, len(bands))
    return sparse.coo_array((np.ones(group.size), (group, band)), shape).toarray()


def least_distance(rows, contacts, weights):
    """A linear programme for the nearest reciprocal shares, given each band's `contacts` in all.
    Its variables are the shares, and then their shortfalls."""
    n = len(rows)
    one = np.eye(n * n)
    flows = one * np.repeat(contacts / contacts.sum(), n)
    reciprocity = flows - flows.reshape(n, n, -1).transpose(1, 0, 2).reshape(n * n, -1)
    equalities = np.vstack([reciprocity, np.kron(np.eye(n), np.ones(n))])
    return linprog(
        np.append(np.zeros(n * n), np.repeat(weights / weights.sum(), n)),
        A_ub=-np.hstack([one, one]),
        b_ub=-rows.ravel(),
        A_eq=np.hstack([equalities, 0 * equalities]),
        b_eq=np.append(np.zeros(n * n), np.ones(n)),
    ).fun


def distances(built, town, setting):
    """The distance of each row among the ages present, the rows, and heads and contacts by band."""
    members = heads(*built, setting, town.mixing_bands)
    present = members.any(axis=0)
    members, rows = members[:, present], np.array(town.age_mixing[setting])[present][:, present]
    people = members.sum(axis=0)
    contacts = members.T @ members - np.diag(people)
    rows /= np.maximum(rows.sum(axis=1, keepdims=True), 1e-300)
    distance = np.abs(contacts / contacts.sum(axis=1, keepdims=True) - rows).sum(axis=1) / 2
    return distance, rows, people, contacts.sum(axis=1)


def assert_near_the_best(town, people):
    built = build_town(people, town, 1)
    for setting in SETTINGS:
        distance, rows, count, contacts = distances(built, town, setting)
        asks = rows.any(axis=1)
        for weights in (1.0 * asks, count * asks):
            best = min(least_distance(rows, volume, weights) for volume in (count, contacts))
            assert np.average(distance, weights=weights) <= best + MARGIN, setting


@pytest.mark.parametrize(
    ("matrix", "people", "keys"),
    [
        (np.exp(-APART / 2), 3000, {}),
        (np.exp(-APART / 2), 60_000, {"workplace_size": 60, "class_size": 7}),
        (1 + APART, 3000, {"workplace_size": 3, "class_size": 2}),
        (1 + 5 * np.triu(APART), 3000, {"household_sizes": [0, 1, 1], "workplace_size": 4}),
        (np.exp(-APART / 2) * (np.arange(7) != 4)[:, None], 3000, {}),
    ],
    ids=["like with like", "from a sample", "unlike", "one-sided", "an empty row"],
)
def test_rows_come_near_the_best_that_reciprocity_allows(matrix, people, keys):
    assert_near_the_best(town_with(matrix, **keys), people)


@pytest.mark.slow
@pytest.mark.parametrize(("country", "people"), [("GBR", 20_000), ("USA", 100_000)])
def test_prems_rows_come_near_the_best(public_data, country, people):
    bands, matrices = read_age_mixing(public_data / "prem2017_contacts_gbr_usa.csv", country)
    age_bands, shares = read_ages(public_data / "age_distribution_wpp.csv", country)
    mixing = {name: matrix.tolist() for name, matrix in matrices.items()}
    town = Town(age_bands=age_bands, age_shares=shares, mixing_bands=bands, age_mixing=mixing)
    assert_near_the_best(town, people)


def test_groups_that_should_meet_only_the_other_band_are_split_evenly():
    """The best that a group of n can do is n/2 of each, and then n/2 - 1 of n - 1 are alike."""
    ages = {"age_bands": [20, 30], "age_shares": [1, 1], "household_sizes": [0, 0, 0, 1]}
    town = town_with([[0, 1], [1, 0]], [0, 30], **ages)
    distance, *_ = distances(build_town(4000, town, 1), town, "home")
    assert distance.mean() == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("people", "keys"),
    [
        *((people, {}) for people in (1, 2, 3, 7, 300, 45_000)),
        (300, {"age_bands": [0, 15, 25], "age_shares": [8, 1, 0]}),
        (300, {"household_sizes": [1], "workplace_size": 1, "class_size": 5000}),
    ],
)
def test_only_who_shares_a_group_changes(people, keys):
    """The matrix would part children from adults, if it could."""
    town = town_with(np.eye(2), [0, 18], **keys)
    plain, mixed = build_town(people, Town(**keys), 3), build_town(people, town, 3)
    for layer, setting in enumerate(SETTINGS):
        before, after = (np.sort(a[c.spans[:, layer, 1] > 0]) for a, c in (plain, mixed))
        assert np.array_equal(before, after)
        before, after = (heads(*built, setting, [0, 18]) for built in (plain, mixed))
        assert np.array_equal(before.sum(axis=1), after.sum(axis=1))
    adults = heads(*mixed, "home", [0, 18])[:, 1]
    assert np.count_nonzero(adults) == min(adults.size, adults.sum())
    layers = mixed[1]
    for person in range(0, people, 1 + people // 300):
        for start, size in layers.spans[person]:
            assert size == 0 or person in layers.members[start : start + size]


def digest(town, seed):
    ages, layers = build_town(500, town, seed)
    arrays = (ages, layers.spans, layers.members)
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def test_the_seed_fixes_the_town():
    town = town_with(1 + APART)
    assert digest(town, 1) == digest(town, 1) != digest(town, 2)


def test_a_matrix_with_no_contacts_among_those_present_changes_nothing():
    town = Town(mixing_bands=[0, 70], age_mixing={"work": [[0, 1], [1, 1]]})
    assert digest(town, 1) == digest(Town(), 1)
