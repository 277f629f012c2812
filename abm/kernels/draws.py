"""The name of each draw within a stream. Changing a number changes every seed's results."""

# A case's natural history.
INFECTIOUS_PERIOD = 0
INFECTIOUSNESS = 1
REPORTS = 2
FIRST_STAGE = 3
TIME_TO_ONSET = 4
LATENT_PERIOD = 5
REPORTING_DELAY = 6
SELF_ISOLATES = 7
SELF_ISOLATION_DELAY = 8
OTHER_SHAPE = 9
NEXT_STAGE = 10
"""Each stage of a declared model has a draw of its own from here on."""
STAGE_LENGTH = 2**20
FURTHER_DEATH = 2**21
"""So do the length of each, and a death in it for want of a bed."""

# One contact, or one meeting that tracers ask about.
WAIT = 0
LAYER = 1
EDGE = 2
TAKES_PLACE = 3
STRANGER = 4
"""Each attempt to find a stranger takes two draws from here on: the person and the age band."""
TRANSMITS = 2**20

# One person's meetings in one step. The meetings themselves follow.
MEETING_COUNT = 0
FIRST_MEETING = 1

# One arrival of a Poisson process, after its `WAIT`.
PERSON = 1

# One test.
IS_POSITIVE = 0
RESULT_DELAY = 1
ISOLATION_LENGTH = 2

# One referral to the tracers.
IS_INTERVIEWED = 0
INTERVIEW_DELAY = 1

# One interview.
RECALL = 0
NOTICE_DELAYS = 1

# One notice.
COMPLIES = 0
QUARANTINE_LENGTH = 1
DROPOUT = 2
