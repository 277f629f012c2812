"""Individual people, infected by chance, under any policy of the `planner` package."""

from typing import TYPE_CHECKING

from abm.interventions.people import People
from abm.population.network import Network
from abm.simulation import Simulation
from abm.world import World

__all__ = ["EpidemicModel", "Network", "People", "Person", "Simulation", "World"]

if TYPE_CHECKING:
    from abm.mesa_model import EpidemicModel
    from abm.mesa_person import Person
else:

    def __getattr__(name: str) -> object:
        """Importing Mesa takes a second, which batch runs need not spend."""
        if name == "EpidemicModel":
            from abm.mesa_model import EpidemicModel

            return EpidemicModel
        if name == "Person":
            from abm.mesa_person import Person

            return Person
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
