"""A policy's answer as orders for each group and setting, checked against what is allowed."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from planner.declared.given import by_label
from planner.declared.system import System, Terms
from planner.policy import HOME_ORDERS, GroupOrders, Orders
from planner.settings import InputError, suggest
from planner.trajectory import Floats

ROUNDING = 1e-9


class Detail(NamedTuple):
    """Each array has a row for each group."""

    home: Floats
    """The share who are under a lockdown, with a column for each of `HOME_ORDERS`."""
    part: Floats
    """For each setting, the chance that such a person is locked down there."""
    lost: Floats
    """The share of a full lockdown's cost that such a person bears."""
    doses: Floats
    """A day, as a share of the whole population."""
    kept_home: float = 0.0
    """The share of everyone whom measures keep from all settings besides."""

    @property
    def lockdown(self) -> Floats:
        """[group, setting]."""
        return self.home[:, :1] * self.part


class DetailedOrders(Orders):
    """Its fields are the means over the population."""

    detail: Detail
    terms: Terms
    """Those of the model for which they were made."""

    def _replace(self, /, **changes: Any) -> Any:
        """A new share at home is an order to all groups alike."""
        plain = Orders(*self)._replace(**changes)
        same = all(getattr(plain, name) == getattr(self, name) for name in HOME_ORDERS)
        return _with_detail(plain, self.detail, self.terms) if same else plain

    __replace__ = _replace

    @property
    def most_home(self) -> float:
        return float(self.detail.home.max())

    def keeping_home(self, share: float) -> "DetailedOrders":
        return _with_detail(self, self.detail._replace(kept_home=share), self.terms)

    def without_doses(self) -> "DetailedOrders":
        detail = self.detail._replace(doses=0 * self.detail.doses)
        return _with_detail(Orders(*self).without_doses(), detail, self.terms)

    @classmethod
    def mean_of(cls, orders: Sequence[Self]) -> "DetailedOrders":
        if len(orders) == 1:
            return orders[0]
        details: list[Any] = [np.mean(x, 0) for x in zip(*(o.detail for o in orders), strict=True)]
        return _with_detail(Orders.mean_of(orders), Detail(*details), orders[0].terms)


def _with_detail(orders: Orders, detail: Detail, terms: Terms) -> DetailedOrders:
    detailed = DetailedOrders(*orders)
    detailed.detail, detailed.terms = detail, terms
    return detailed


def _lost(system: System, part: Floats) -> Floats:
    output = system.levers.output_by_setting
    return np.ones(len(part)) if output is None else part @ output


def by_population(system: System) -> Floats:
    """The doses of a policy that says nothing of them."""
    return system.levers.doses_per_day * system.law.shares


def for_all_groups(system: System, orders: Orders, doses: Floats) -> DetailedOrders:
    groups = system.law.shares.size
    home = np.tile([getattr(orders, name) for name in HOME_ORDERS], (groups, 1)).astype(float)
    part = np.tile(system.levers.lockable, (groups, 1)).astype(float)
    return _with_detail(orders, Detail(home, part, _lost(system, part), doses), system.terms)


def for_each_group(system: System, lockdown: Floats, doses: Floats) -> DetailedOrders:
    """`lockdown` is [group, setting]."""
    most = lockdown.max(axis=1, keepdims=True)
    part = np.divide(lockdown, most, out=system.levers.lockable + 0 * lockdown, where=most > 0)
    home = most * [1.0, 1.0, not system.declaration.antibody_test]
    return _priced(system, home, part, doses)


def _priced(system: System, home: Floats, part: Floats, doses: Floats) -> DetailedOrders:
    lost = _lost(system, part)
    means = np.minimum((system.law.shares * lost) @ home, 1.0)
    return _with_detail(Orders(*means.tolist()), Detail(home, part, lost, doses), system.terms)


@lru_cache(maxsize=256)
def at_depth(system: System, depth: float) -> DetailedOrders:
    """Each group is locked down that far, or as far as it can be."""
    levers = system.levers
    lockdown = np.minimum(depth, levers.deepest)[:, None] * levers.lockable
    return for_each_group(system, lockdown, by_population(system))


def with_doses(orders: DetailedOrders, doses: Floats) -> DetailedOrders:
    return _with_detail(orders, orders.detail._replace(doses=doses), orders.terms)


def detail_of(system: System, orders: Orders) -> Detail:
    """Orders that no run has checked give no doses."""
    if not isinstance(orders, DetailedOrders):
        orders = for_all_groups(system, orders, np.zeros(system.law.shares.size))
    return orders.detail


def _each(given: Any, names: Sequence[str], kind: str) -> list[Any]:
    """From one value for all, a list, or a dict by name in which those left out have 0."""
    if isinstance(given := by_label(given), Mapping):
        for name in given:
            if name not in names:
                raise InputError(f"there is no {kind} {name!r}; {suggest(str(name), names)}")
        return [given.get(name, 0.0) for name in names]
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        return [given] * len(names)
    if len(given) != len(names):
        raise InputError(f"a list has {len(given)} entries, for {len(names)} {kind}s")
    return list(given)


def _numbers(values: Any, what: str) -> Floats:
    try:
        numbers = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers") from None
    if not (np.isfinite(numbers).all() and numbers.min() >= 0):
        raise InputError(f"{what} must be 0 or more")
    return numbers


def _lockdown(system: System, given: Any) -> Floats:
    levers, names = system.levers, system.layout.groups
    entries = _each(given, names, "group")
    rows = _numbers([_each(entry, system.settings, "setting") for entry in entries], "lockdown")
    for group, (entry, row) in enumerate(zip(entries, rows, strict=True)):
        if np.ndim(entry) == 0 and not isinstance(entry, Mapping):
            row *= levers.lockable
        if row.max() > levers.deepest[group] + ROUNDING:
            raise InputError(
                f"the lockdown of {names[group]!r} is {row.max():g}, and max_lockdown allows "
                f"{levers.deepest[group]:g}"
            )
        if levers.output_by_setting is None and np.ptp(row) > 0:
            raise InputError("one lockdown covers all settings, unless output_by_setting is set")
        if row[~levers.lockable].any():
            setting = system.settings[np.argmax(row * ~levers.lockable)]
            raise InputError(f"output_by_setting gives the setting {setting!r} no lockdown")
    return np.asarray(np.minimum(rows, levers.deepest[:, None]))


def _doses(system: System, given: Any) -> Floats:
    if given is None:
        return by_population(system)
    if not isinstance(given, Mapping) and np.ndim(given) == 0:
        given = _numbers(given, "doses") * system.law.shares
    doses = _numbers(_each(given, system.layout.groups, "group"), "doses")
    if doses.sum() > system.levers.doses_per_day + ROUNDING:
        raise InputError(
            f"the doses come to {doses.sum():g} a day, and doses_per_day supplies "
            f"{system.levers.doses_per_day:g}"
        )
    return doses


def from_group_orders(system: System, given: GroupOrders) -> DetailedOrders:
    return for_each_group(system, _lockdown(system, given.lockdown), _doses(system, given.doses))


def _places(theirs: tuple[str, ...], ours: tuple[str, ...]) -> list[int]:
    """By name, or else by position."""
    same = set(theirs) == set(ours)
    return [theirs.index(name) if same else place for place, name in enumerate(ours)]


def _in_terms_of(system: System, orders: DetailedOrders) -> DetailedOrders:
    detail, theirs, ours = orders.detail, orders.terms, system.terms
    if len(theirs.groups) != len(ours.groups) or set(theirs.settings) != set(ours.settings):
        raise InputError(
            f"they are for {len(theirs.groups)} groups in the settings {list(theirs.settings)}, "
            f"and this model has {len(ours.groups)} in {list(ours.settings)}"
        )
    groups = _places(theirs.groups, ours.groups)
    part = detail.part[groups][:, _places(theirs.settings, ours.settings)] * system.levers.lockable
    if ours.output_by_setting is None and np.ptp(part, axis=1).any():
        raise InputError("one lockdown covers all settings, unless output_by_setting is set")
    ordered = _priced(system, detail.home[groups], part, detail.doses[groups])
    others = {name: value for name, value in orders._asdict().items() if name not in HOME_ORDERS}
    return _with_detail(Orders(*ordered)._replace(**others), ordered.detail, ours)


def carried_out(system: System, orders: DetailedOrders) -> DetailedOrders:
    """A planner may have counted on other doses, on other settings, or on other prices of them."""
    if orders.terms != system.terms:
        orders = _in_terms_of(system, orders)
    doses, supply = orders.detail.doses, system.levers.doses_per_day
    return orders if doses.sum() <= supply else with_doses(orders, doses * supply / doses.sum())
