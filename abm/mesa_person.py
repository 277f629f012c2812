"""One person as a Mesa agent: a view onto the engine's arrays."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import mesa

from planner.settings import InputError

if TYPE_CHECKING:
    from abm.simulation import Simulation


def _column(name: str) -> Any:
    def read(person: "Person") -> Any:
        return person.model.simulation.read(person.unique_id, name)

    def refuse(person: "Person", value: object) -> None:
        raise AttributeError(
            f"a person's {name} cannot be set; act through methods such as infect and isolate"
        )

    return property(read, refuse, doc=f"As in the column `{name}` of `people()`, at this moment.")


class Person(mesa.Agent):
    """A member of `EpidemicModel.agents`. Subclass it, and name yours in the model's `agent_class`.

    Its methods are those of `People`, for one person. They do nothing to the dead.

    Parameters
    ----------
    model : EpidemicModel
        It makes every person itself, when its `agents` are first asked for.

    Attributes
    ----------
    unique_id : int
        The person's number, from 0.
    label : hashable
        Their name in a network, and otherwise their number.
    state, place, known, traced, infections, infected_day, infected_by, infected_in, age
        The columns of `Simulation.people`, as they are now. They cannot be set.

    Examples
    --------
    >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
    >>> model.agents.groupby("state").count()["infectious"]
    10
    """

    state = _column("state")
    place = _column("place")
    known = _column("known")
    traced = _column("traced")
    infections = _column("infections")
    infected_day = _column("infected_day")
    infected_by = _column("infected_by")
    infected_in = _column("infected_in")
    age = _column("age")

    def __init__(self, model: mesa.Model) -> None:
        super().__init__(model)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.label!r}: {self.state}>"

    @property
    def label(self) -> Hashable:
        simulation: Simulation = self.model.simulation
        return simulation.world.contacts.labels[self.unique_id]

    def send_home(self, days: float | None = None) -> None:
        """Tell this person to stay home, as in a lockdown. `place` shows it after the step.

        Parameters
        ----------
        days : float, optional
            Rounded up to whole steps. By default, for the coming step.

        Examples
        --------
        >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000, first_cases=[])
        >>> model.agents[7].send_home()
        >>> model.step()
        >>> model.agents[7].place
        'home'
        """
        self._act("send_home", days)

    def isolate(self, days: float = 14.0) -> None:
        """Quarantine this person, who then meets only their household.

        Parameters
        ----------
        days : float, default 14
            From now.

        Examples
        --------
        >>> person = epiplan.EpidemicModel("lockdown", "none", agents=1000).agents[7]
        >>> person.isolate(days=5)
        >>> person.place
        'quarantine'
        """
        self._act("isolate", days)

    def test(self) -> None:
        """Queue this person for a test, as `[testing]` describes it.

        Examples
        --------
        >>> model = epiplan.EpidemicModel("testing", "none", agents=1000, first_cases=[])
        >>> model.agents[7].test()
        >>> model.step()
        >>> float(model.simulation.counts()["tests"].sum())
        1.0
        """
        self._act("test")

    def vaccinate(self, efficacy: float = 1.0) -> None:
        """Give this person a dose. It is wasted unless they are susceptible.

        Parameters
        ----------
        efficacy : float, default 1
            The chance that it makes them immune, at once.

        Examples
        --------
        >>> person = epiplan.EpidemicModel("testing", "none", agents=1000, first_cases=[]).agents[7]
        >>> person.vaccinate()
        >>> person.state
        'recovered'
        """
        self._act("vaccinate", efficacy)

    def infect(self) -> None:
        """Expose this person from outside. If they are susceptible, they become infected.

        Examples
        --------
        >>> person = epiplan.EpidemicModel("testing", "none", agents=1000, first_cases=[]).agents[7]
        >>> person.infect()
        >>> person.infected_in
        'outside'
        """
        self._act("infect")

    def scale_risk(self, factor: float) -> None:
        """Set how easily this person is infected by their contacts, until it is set again.

        Parameters
        ----------
        factor : float
            On their usual risk, from 0 to 100.

        Examples
        --------
        >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
        >>> _ = model.agents.do("scale_risk", 0)
        >>> model.run_model()
        >>> model.agents.agg("infections", sum)
        10
        """
        self._act("scale_risk", factor)

    def _act(self, verb: str, *arguments: float | None) -> None:
        simulation: Simulation = self.model.simulation
        # The model stops one step after the last day, and a subclass still acts in that step.
        if not (simulation.finished and self.model.running):
            getattr(simulation.view(), verb)(self.unique_id, *arguments)


def check_class(kind: object) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Person)):
        raise InputError(f"agent_class is {kind!r}; it must be a subclass of epiplan.Person")
