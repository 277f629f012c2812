"""The stocks of a declared model, by group and stage."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SUSCEPTIBLE, RECOVERED, DEAD, VACCINATED, INFECTIONS, FIRST_STAGE = range(6)
"""The columns of a group's stocks. `VACCINATED` and `INFECTIONS` are running totals."""


class Layout(NamedTuple):
    """What the rows and the columns of the stocks stand for."""

    groups: tuple[str, ...]
    stages: tuple[str, ...]
    """For each column from `FIRST_STAGE` on. A stage of shape k has k columns."""
    usual_cases: Floats
    """How cases are spread over groups and stages where nothing else says. It sums to 1."""


@dataclass(frozen=True, eq=False)
class Groups:
    """The state of each group of a declared model, as `seen.groups` gives it.

    Each array has an entry for each group, as a share of the whole population.

    Attributes
    ----------
    names : tuple of str
    population_share, susceptible, infected, recovered, dead : numpy.ndarray
    vaccinated : numpy.ndarray
        Those who have had a dose, whether or not it protected them.
    stages : dict of str to numpy.ndarray
        The infected, by the name of their stage.
    layout, layers : internal
        What the others are read from. They may change between releases.

    Examples
    --------
    >>> def shield(seen):
    ...     danger = seen.groups.infected.sum() > 0.01
    ...     return epiplan.GroupOrders(lockdown={"old": 1.0 if danger else 0.0})
    >>> path, _ = epiplan.mean_field("groups", shield)
    >>> float(path["lockdown:old"].max()), float(path["lockdown:young"].max())
    (1.0, 0.0)
    """

    layout: Layout
    layers: Floats
    """The stocks, and on a mean field with doses, what they would be without one's own dose."""

    @property
    def stocks(self) -> Floats:
        """A row for each group."""
        return np.asarray(self.layers[0])

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.groups

    @property
    def population_share(self) -> Floats:
        return self.susceptible + self.infected + self.recovered + self.dead

    @property
    def susceptible(self) -> Floats:
        return self.stocks[:, SUSCEPTIBLE].copy()

    @property
    def infected(self) -> Floats:
        return np.asarray(self.stocks[:, FIRST_STAGE:].sum(axis=1))

    @property
    def recovered(self) -> Floats:
        return self.stocks[:, RECOVERED].copy()

    @property
    def dead(self) -> Floats:
        return self.stocks[:, DEAD].copy()

    @property
    def vaccinated(self) -> Floats:
        return self.stocks[:, VACCINATED].copy()

    @property
    def stages(self) -> dict[str, Floats]:
        names, cases = np.array(self.layout.stages), self.stocks[:, FIRST_STAGE:]
        return {name: cases[:, names == name].sum(axis=1) for name in self.layout.stages}

    def matching(self, susceptible: float, infected: float) -> Self:
        """In the same proportions, with these totals. The recovered of each group make room.

        A survey, an estimate or a measure changes the totals alone.
        """
        own_susceptible = self.stocks[:, SUSCEPTIBLE].sum()
        own_infected = self.stocks[:, FIRST_STAGE:].sum()
        if abs(own_susceptible - susceptible) + abs(own_infected - infected) < 1e-14 * infected:
            return self
        layers, alive = self.layers.copy(), self.population_share - self.dead
        if own_infected > 0:
            layers[:, :, FIRST_STAGE:] *= infected / own_infected
        else:
            layers[:, :, FIRST_STAGE:] = infected * self.layout.usual_cases
        room = np.maximum(alive - layers[:, :, FIRST_STAGE:].sum(axis=2), 0.0)
        if susceptible <= own_susceptible:
            layers[:, :, SUSCEPTIBLE] *= susceptible / (own_susceptible or 1.0)
        else:
            immune = np.maximum(room[0] - self.susceptible, 0.0)
            layers[:, :, SUSCEPTIBLE] += (
                immune * (susceptible - own_susceptible) / (immune.sum() or 1.0)
            )
        layers[:, :, SUSCEPTIBLE] = np.minimum(layers[:, :, SUSCEPTIBLE], room)
        layers[:, :, RECOVERED] = room - layers[:, :, SUSCEPTIBLE]
        return replace(self, layers=layers)
