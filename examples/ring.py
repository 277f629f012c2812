"""Ring vaccination: `epiplan run tracing --plugin examples/ring.py`."""


class Ring:
    """Vaccinates the contacts of each new diagnosis, and with `rings=2` their contacts too."""

    def __init__(self, rings: int = 1, uptake: float = 1.0, efficacy: float = 0.9):
        self.rings, self.uptake, self.efficacy = rings, uptake, efficacy

    def step(self, people):
        reached = people.newly_diagnosed.copy()
        for _ in range(self.rings):
            reached[people.contacts(reached)] = True
        eligible = reached & ~(people.vaccinated | people.diagnosed | people.known_immune)
        agrees = people.rng.random(len(people)) < self.uptake
        people.vaccinate(eligible & agrees, self.efficacy)
