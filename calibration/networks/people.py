"""Whether two columns both name people, by their names and by their labels."""

import re

import numpy as np
import pandas as pd

from calibration.tables.table import fold

_PERSON = re.compile(
    r"(index|primary|secondary|source|target|from|to|first|second|other|best|close)?"
    r"(person|participant|respondent|individual|subject|user|member|agent|node|actor|case|index"
    r"|contact|friend|partner|peer|neighbou?r|colleague|caller|callee|called|sender|receiver"
    r"|recipient|follower|followee|nominator|nominee|reporter|infector|infectee|infected(by)?"
    r"|parent|child|mother|father|husband|wife|spouse|sibling|man|woman|nurse|doctor|staff|hcw"
    r"|carer|patient|resident|visitor|host|guest|student|pupil|teacher|employee|worker|manager"
    r"|buyer|seller|customer|client|donor|source|target|from|to|ego|alter|id|pid)"
    r"(id|no|number|name|code)?"
)
_PAIRS = ("01", "12", "21", "ab", "ba", "ij", "mn", "pq", "st", "uv", "xy")
_ANCESTOR = re.compile("infect|parent|source|index")


def is_person(name: str) -> bool:
    return bool(_PERSON.fullmatch(fold(name)))


def _are_paired(one: str, other: str) -> bool:
    """Such as x and y, cow1 and cow2, or cow_a and cow_b."""
    one, other = fold(one), fold(other)
    return one[:-1] == other[:-1] and one[-1:] + other[-1:] in _PAIRS


def are_people(one: pd.Series, other: pd.Series) -> bool:
    """Shared words show that both name people. Numbers also overlap by chance, so need more."""
    names = str(one.name), str(other.name)
    named = _are_paired(*names) or all(map(is_person, names))
    shared = (set(one.unique()) & set(other.unique())) - {""}
    if not all(map(_is_numbered, (one, other))):
        alike = _is_numbered(one) == _is_numbered(other)
        return bool(shared) or len(one) == 1 or (alike and named)
    if len(one) > 4 and any(set(labels.unique()) == {"0", "1"} for labels in (one, other)):
        return _have_one_range(one, other)  # Not a flag, as in `id, infected`.
    if named:
        # Contacts that are numbered apart from the participants seem to meet themselves.
        roots = any(_ANCESTOR.search(fold(name)) for name in names)
        return (one == other).sum() <= roots or _have_one_range(one, other)
    if len(one) == 1 or not shared:
        return len(one) == 1
    if one.is_unique != other.is_unique:
        return _is_tree(one, other) if one.is_unique else _is_tree(other, one)
    return _have_one_range(one, other)


def _is_numbered(labels: pd.Series) -> bool:
    return bool(_numbers(labels).notna().mean() > 0.5)


def _numbers(labels: pd.Series) -> pd.Series:
    return pd.to_numeric(pd.Series(labels.unique()), errors="coerce")


def _have_one_range(one: pd.Series, other: pd.Series) -> bool:
    low, high = sorted(_numbers(labels).max() + 1 for labels in (one, other))
    return bool(low > high / 2)


def _is_tree(children: pd.Series, parents: pd.Series) -> bool:
    """Or a few trees: most parents are children too, and nobody descends from themselves."""
    from scipy.sparse import coo_array  # Slow to import, and few files come this far.
    from scipy.sparse.csgraph import connected_components

    codes, labels = pd.factorize(np.concatenate([children, parents]))
    roots = len(labels) - len(children)
    links = coo_array((np.ones(len(children)), tuple(codes.reshape(2, -1))), (len(labels),) * 2)
    trees = connected_components(links, directed=False, return_labels=False)
    return bool(trees == roots <= max(1, parents.nunique() / 4))
