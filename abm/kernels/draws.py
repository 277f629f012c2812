"""The name of each draw within a stream. Changing a number changes every seed's results."""

# A case's natural history.
INFECTIOUS_PERIOD = 0
INFECTIOUSNESS = 1
ASYMPTOMATIC = 2
IS_DIAGNOSED = 3
TIME_TO_DIAGNOSIS = 4
LATENT_PERIOD = 5

# One contact, or one meeting that tracers ask about.
WAIT = 0
LAYER = 1
EDGE = 2
TAKES_PLACE = 3
STRANGER = 4
"""Each attempt to find a stranger takes two draws from here on: the person and the age band."""

# One person's meetings in one step. The meetings themselves follow.
MEETING_COUNT = 0
FIRST_MEETING = 1
