"""How a world differs from its paper's, in words."""

from abm.population.contacts import Contacts
from abm.settings import Conditions

BY_KEY = {
    "population.assignment": "the same people staying home",
    "population.compliance": "people who ignore orders",
    "population.transmission_per_contact_day": "another rate of transmission",
    "town.fatality_by_age": "fatality by age",
    "disease.r0": "another rate of transmission",
    "disease.latent_days": "a latent period",
    "disease.infectious_days": "another infectious period",
    "disease.duration_shape": "another infectious period",
    "disease.incubation_days": "the onset of symptoms",
    "disease.presymptomatic_days": "the onset of symptoms",
    "disease.transmission_time_days": "the timing of transmission",
    "disease.asymptomatic_share": "asymptomatic cases",
    "disease.dispersion": "superspreading",
    "disease.offspring_dispersion": "superspreading",
    "disease.imports_per_day": "imported cases",
    "testing.sensitivity": "imperfect tests",
    "testing.specificity": "imperfect tests",
    "testing.delay_days": "delayed results",
    "testing.capacity_per_day": "a limit on tests",
    "testing.screening_per_day": "screening",
    "testing.model_signals": "the lack of the model's signals",
    "testing.self_isolation_share": "self-isolation",
    "testing.reporting_share": "unreported cases",
    "testing.reporting_delay_days": "delayed reports",
    "testing.confirm_symptoms": "tests to confirm symptoms",
    "testing.compliance": "people who do not isolate",
    "observation.delay_days": "late data",
    "observation.survey_size": "data from a survey",
}
"""Any key that is not here only qualifies one that is."""
OF_WHAT_IS_SEEN = {words for key, words in BY_KEY.items() if key.startswith("observation.")}
"""These act only through a policy's orders."""
OF_ORDERS = {BY_KEY["population.assignment"], BY_KEY["population.compliance"]}
"""These act only where someone is sent home."""
PAPERS = Conditions()


def _value(conditions: Conditions, key: str) -> object:
    table, name = key.split(".")
    return getattr(getattr(conditions, table), name)


def departures(
    conditions: Conditions, contacts: Contacts, leaves_weeks: bool, idle: set[str]
) -> list[str]:
    """The `idle` keys have no effect, and so make no difference from the paper."""
    found = {
        "a town's households, workplaces and schools": contacts.in_groups,
        "a contact network": contacts.layers.layer_weight.size > 0 and not contacts.in_groups,
        "daily rather than weekly transmission": leaves_weeks,
        "contact tracing": conditions.tracing
        and conditions.tracing.reaches(contacts.has_households),
    }
    active = (key for key in BY_KEY if key not in idle)
    changed = (BY_KEY[key] for key in active if _value(conditions, key) != _value(PAPERS, key))
    return [*(words for words, there in found.items() if there), *dict.fromkeys(changed)]
