"""The released import path of `planner.models.timing` and its modules."""

import pkgutil
import sys
from importlib import import_module

from planner.models import timing

for module in pkgutil.iter_modules(timing.__path__):
    sys.modules[f"{__name__}.{module.name}"] = import_module(f"{timing.__name__}.{module.name}")
sys.modules[__name__] = timing
