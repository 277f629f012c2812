"""What an intervention sees of people, and what it can do to them."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.interventions.checks import closable, layer_numbers, need_ages
from abm.interventions.controls import Controls, Flags, Numbers
from abm.kernels import data
from planner.forecast.winding_down import LONGEST_AFTER_DAYS
from planner.measures.settings import MOST_FACTOR
from planner.policy import Reports
from planner.settings import InputError

A = TypeVar("A", bound=NDArray[Any])

MOST_DAYS = 36_500 + LONGEST_AFTER_DAYS
STATES = {"susceptible": data.SUSCEPTIBLE, "latent": data.LATENT, "infectious": data.INFECTED}


def _read_only(array: A) -> A:
    """Writing to a copy would silently do nothing."""
    array.flags.writeable = False
    return array


def _number(name: str, value: object, most: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= most):
        limit = "0 or more" if most == math.inf else f"between 0 and {most:g}"
        raise InputError(f"{name} is {repr(value)[:60]}; it must be one number, {limit}")
    return float(value)


def _days(days: object) -> float:
    return min(_number("days", days, math.inf), MOST_DAYS)


def view_of(controls: Controls, key: tuple[int, ...]) -> "People":
    """`key` is that of its random numbers."""
    people = People()
    vars(people).update(_controls=controls, _key=key)
    return people


def _listed(layers: str | Sequence[str]) -> Sequence[str]:
    return [layers] if isinstance(layers, str) else layers


class People:
    """Everybody, as arrays, at the start of a step. An intervention's `step` method gets one.

    People are numbered from 0. Wherever a method takes `who`, give their numbers, or an array with
    True or False for each person. Only `true_state` tells what nobody could know.

    Attributes
    ----------
    day : float
        Days since the start.
    step_days : float
        The time until the next call.
    age : numpy.ndarray of int
        In whole years. Only a town has ages, households, workplaces and schools.
    household, workplace, school : numpy.ndarray of int
        A number that the members of a group share, or -1 for someone who is in none.
    alive, vaccinated, traced : numpy.ndarray of bool
        The last two hold whoever has ever had a dose, and a notice from the tracers.
    diagnosed, known_immune : numpy.ndarray of bool
        Known to be infected now, or isolating on a false positive; and known to have recovered.
    newly_diagnosed : numpy.ndarray of bool
        Diagnosed in the last step, rightly or by a false positive.
    at_home, isolated : numpy.ndarray of bool
        Sent home or closed out in the last step; and in quarantine, or isolating as a known case.
    labels : sequence
        Each person's name in a network.
    reports : Reports
        The daily counts that have been reported.
    rng : numpy.random.Generator
        Keyed by the seed, the replicate, the step and the intervention's class.

    Examples
    --------
    >>> class Shield:
    ...     def step(self, people):
    ...         people.send_home(people.age >= 70)
    >>> town = epiplan.World("lockdown", population={"agents": 1000, "contacts": "town"})
    >>> run = epiplan.Simulation(town, epiplan.Constant(0), interventions=[Shield()]).run()
    >>> run.metrics()["other_days_confined_per_person"] > 0
    True
    """

    _controls: Controls
    _key: tuple[int, ...]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"people.{name} cannot be set; act on people through their methods")

    def __len__(self) -> int:
        return self._controls.world.agents

    @property
    def day(self) -> float:
        return self._controls.day

    @property
    def step_days(self) -> float:
        return self._controls.world.step_days

    @property
    def labels(self) -> Sequence[Hashable]:
        return self._controls.world.contacts.labels

    @cached_property
    def reports(self) -> Reports:
        return self._controls.reports()

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([*self._key, self._controls.step])

    @property
    def age(self) -> NDArray[np.int64]:
        need_ages(self._controls.world, "people.age")
        return _read_only(np.asarray(self._controls.world.contacts.ages).astype(np.int64))

    @property
    def household(self) -> NDArray[np.int64]:
        return self._group("household", "household")

    @property
    def workplace(self) -> NDArray[np.int64]:
        return self._group("work", "workplace")

    @property
    def school(self) -> NDArray[np.int64]:
        return self._group("school", "school")

    @property
    def alive(self) -> Flags:
        return _read_only(self._controls.members(data.ALIVE))

    @property
    def vaccinated(self) -> Flags:
        return _read_only(self._controls.members(data.VACCINATED))

    @property
    def traced(self) -> Flags:
        return _read_only(self._controls.members(data.TRACED))

    @property
    def newly_diagnosed(self) -> Flags:
        return _read_only(self._controls.members(data.NEWLY_DIAGNOSED))

    @property
    def diagnosed(self) -> Flags:
        members = self._controls.members
        believed = members(data.QUARANTINED) | members(data.NEWLY_DIAGNOSED)
        falsely = members(data.FALSELY_DIAGNOSED) & believed & ~self._known() & self.alive
        return _read_only((self._known() & members(data.INFECTED)) | falsely)

    @property
    def known_immune(self) -> Flags:
        # To show whom a dose has protected would give away the hidden cases.
        others = self._controls.members(data.INFECTED) | self._controls.members(data.PROTECTED)
        return _read_only(self._known() & self.alive & ~others)

    @property
    def isolated(self) -> Flags:
        members = self._controls.members
        return _read_only(members(data.QUARANTINED) | (members(data.ISOLATED) & self._known()))

    @property
    def at_home(self) -> Flags:
        home = self._controls.members(data.HOME) | self._controls.members(data.CLOSED_OUT)
        return _read_only(home & self.alive & ~self.isolated)

    def true_state(self) -> NDArray[np.str_]:
        """What no government knows. A rule that uses it shows the best that could be done.

        Returns
        -------
        numpy.ndarray of str
            "susceptible", "latent", "infectious", "recovered" (or protected by a dose) or "dead".

        Examples
        --------
        >>> def step(self, people):
        ...     people.isolate(people.true_state() == "infectious", days=1)
        """
        cases = [~self.alive, *map(self._controls.members, STATES.values())]
        codes = np.select(cases, range(len(cases)), len(cases))
        return _read_only(np.array(["dead", *STATES, "recovered"])[codes])

    def contacts(self, who: ArrayLike, layers: str | Sequence[str] | None = None) -> Numbers:
        """The standing contacts of some people. Strangers, and so a mixed population, have none.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.
        layers : str or list of str, optional
            Such as "household". By default, all, whether or not they are open.

        Returns
        -------
        numpy.ndarray of int
            The living who are in contact with any of them, each once.

        Examples
        --------
        >>> def step(self, people):
        ...     people.test(people.contacts(people.newly_diagnosed, "household"))
        """
        people, standing = self._numbers(who), self._controls.world.contacts.layers
        found = [np.zeros(0, np.int64)]
        for layer in self._layers(layers):
            if layer < standing.layer_weight.size:
                starts, lengths = standing.spans[people, layer].T.astype(np.int64)
                before = np.cumsum(lengths) - lengths
                met = standing.members[
                    np.repeat(starts - before, lengths) + np.arange(lengths.sum())
                ]
                found.append(met[met != np.repeat(people, lengths)])
        return self._living(np.concatenate(found))

    def send_home(self, who: ArrayLike, days: float | None = None) -> None:
        """Tell people to stay home, as in a lockdown. `population.compliance` applies.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.
        days : float, optional
            Rounded up to whole steps. By default, for this step.

        Examples
        --------
        >>> def step(self, people):
        ...     people.send_home(people.age >= 70)
        """
        self._controls.send_home(self._living(who), self.step_days if days is None else _days(days))

    def isolate(self, who: ArrayLike, days: float = 14.0) -> None:
        """Quarantine people, who then meet only their household. `testing.compliance` applies.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.
        days : float, default 14
            From now. An earlier quarantine that lasts longer stands.

        Examples
        --------
        >>> def step(self, people):
        ...     people.isolate(people.contacts(people.newly_diagnosed), days=10)
        """
        self._controls.isolate(self._living(who), _days(days))

    def test(self, who: ArrayLike) -> None:
        """Queue people for a test, as `[testing]` describes it. A past diagnosis exempts them.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.

        Examples
        --------
        >>> def step(self, people):
        ...     people.test(people.rng.random(len(people)) < 0.01)
        """
        self._controls.test(self._living(who))

    def vaccinate(self, who: ArrayLike, efficacy: float = 1.0) -> None:
        """Give each a dose, even if they have had one. It is wasted unless they are susceptible.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.
        efficacy : float, default 1
            The chance that it makes them immune, at once.

        Examples
        --------
        >>> def step(self, people):
        ...     people.vaccinate((people.age >= 80) & ~people.vaccinated, efficacy=0.9)
        """
        self._controls.vaccinate(self._living(who), _number("efficacy", efficacy, 1))

    def infect(self, who: ArrayLike) -> None:
        """Expose people from outside. Those who are susceptible become infected.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.

        Examples
        --------
        >>> def step(self, people):
        ...     if people.day == 100:
        ...         people.infect(people.rng.choice(len(people), 20))
        """
        self._controls.infect(self._living(who))

    def scale_risk(self, who: ArrayLike, factor: float) -> None:
        """Set how easily people are infected by their contacts, until it is set again.

        Parameters
        ----------
        who : array_like
            Their numbers, or True for each of them.
        factor : float
            On their usual risk, from 0 to 100.

        Examples
        --------
        >>> def step(self, people):
        ...     people.scale_risk(people.age < 12, 0.5)
        """
        self._controls.scale_risk(self._living(who), _number("factor", factor, MOST_FACTOR))

    def scale_transmission(self, factor: float, layers: str | Sequence[str] | None = None) -> None:
        """Multiply transmission for this step. Several factors multiply each other.

        Parameters
        ----------
        factor : float
            From 0 to 100.
        layers : str or list of str, optional
            By default, all.

        Examples
        --------
        >>> def step(self, people):
        ...     people.scale_transmission(0.7, ["work", "community"])
        """
        factor = _number("factor", factor, MOST_FACTOR)
        self._controls.scale_transmission(self._layers(layers), factor)

    def close(self, layer: str, share: float = 1.0) -> None:
        """Close a setting for this step. Of several shares, the largest holds.

        Parameters
        ----------
        layer : str
            Such as "school", "work" or "community".
        share : float, default 1
            Of its classes, workplaces or contacts.

        Examples
        --------
        >>> def step(self, people):
        ...     if people.reports.weekly_cases_per_100k > 200:
        ...         people.close("school")
        """
        number = closable(self._controls.world, layer, "close")
        self._controls.close(number, _number("share", share, 1))

    def charge(self, cost_per_person_day: float) -> None:
        """Add a price of your own to this step. Doses, tests and confinement are priced anyway.

        Parameters
        ----------
        cost_per_person_day : float
            For each person in the population.

        Examples
        --------
        >>> def step(self, people):
        ...     people.scale_transmission(0.8)
        ...     people.charge(0.5)
        """
        self._controls.charge(_number("cost_per_person_day", cost_per_person_day, 1e15))

    def _known(self) -> Flags:
        if self._controls.world.mixing.status_is_public:
            return ~self._controls.members(data.SUSCEPTIBLE)
        return self._controls.members(data.KNOWN)

    def _group(self, layer: str, name: str) -> NDArray[np.int64]:
        contacts = self._controls.world.contacts
        if not contacts.in_groups:
            raise InputError(f'people.{name} needs a town; set population.contacts = "town"')
        starts, sizes = contacts.layers.spans[:, contacts.layer_names.index(layer)].T
        return _read_only(np.where(sizes > 0, starts, -1).astype(np.int64))

    def _layers(self, layers: str | Sequence[str] | None) -> list[int]:
        world = self._controls.world
        names = world.contacts.layer_names if layers is None else _listed(layers)
        return layer_numbers(world, names, "layers")

    def _numbers(self, who: ArrayLike) -> Numbers:
        """Distinct, and in rising order."""
        given = np.atleast_1d(sorted(who) if isinstance(who, set | frozenset) else who)
        if given.dtype == bool and given.shape == (len(self),):
            return np.flatnonzero(given)
        if given.dtype == bool:
            raise InputError(
                f"who has {given.size:,} values of True or False; it needs one for each of the "
                f"{len(self):,} people"
            )
        if given.size and given.dtype.kind not in "iu":
            raise InputError(
                f"who is {repr(who)[:60]}; it must be people's numbers, or True or False for each"
            )
        numbers = np.unique(given.astype(np.int64))
        for number in (*numbers[:1], *numbers[-1:]):
            if not 0 <= number < len(self):
                raise InputError(f"who has {number}; people are numbered 0 to {len(self) - 1}")
        return numbers

    def _living(self, who: ArrayLike) -> Numbers:
        if type(who) is int and 0 <= who < len(self):  # As thousands of Mesa's agents may ask.
            word = self._controls.engine.people.sets.item(data.ALIVE, who >> 6)
            return np.array([who] if word >> (who & 63) & 1 else [], np.int64)
        numbers = self._numbers(who)
        return numbers[self._controls.among(numbers, data.ALIVE)]
