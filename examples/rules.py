"""A plugin: `epiplan run lockdown --plugin examples/rules.py`."""


class Budget:
    """Locks down while more than `on` are infected, until it has spent `days`."""

    def __init__(self, on=0.1, depth=0.6, days=40):
        self.on, self.depth, self.days = on, depth, days
        self.spent = 0.0

    def __call__(self, seen):
        if seen.infected > self.on and self.spent < self.days:
            self.spent += seen.hold_days
            return self.depth
        return 0.0
