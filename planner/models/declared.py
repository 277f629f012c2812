"""The user's own model. Its parameters are its whole declaration."""

from planner.declared.declaration import Declaration
from planner.declared.model import declared_model

MODEL = declared_model("declared", "", Declaration, ("r0", "transmission_per_day"))
