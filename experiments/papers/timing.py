"""Rachel: the table of instruments, the closed forms, the phase diagrams and welfare surfaces."""

import math

import numpy as np
import pandas as pd

from experiments.papers.paper import Computed, Values
from experiments.papers.tables import path_table, stacked
from planner import InputError
from planner.models.timing import MODEL, chosen_window, closed_forms, extensions
from planner.models.timing.economy import (
    NO_LOCKDOWN,
    YEAR_WEEKS,
    Params,
    Window,
    away_from_work,
    exit_per_week,
)
from planner.models.timing.epidemic import rollout
from planner.models.timing.rules import ByDate
from planner.models.timing.solver import Whose, replan, welfare_surface
from planner.models.timing.welfare import window_metrics
from planner.units import WEEK_DAYS

INSTRUMENTS = ("S-only", "I-only", "broad", "passports")
STRONG = "{}, ε = 0.6"
"""The name of a case with the paper's more effective lockdown."""
ENDLESS = Window(0.0, math.inf)
LONG = Window(0.0, 3.0 * YEAR_WEEKS)
SECOND_WAVE_EFFECTIVENESS = 0.5
"""Between the paper's two thresholds, so that there are two waves to see."""
SHOWN_WEEKS = 70
REPLAN_WEEK = 20
UK_POPULATION = 66e6


def compute(cases: dict[str, Params]) -> Computed:
    values = {name: _metrics(p) for name, p in cases.items()}
    for name in ("S-only", "broad", STRONG.format("S-only"), STRONG.format("broad")):
        p = cases[name]
        values[name]["weeks_cut"] = _length(chosen_window(_free(p))) - _length(chosen_window(p))
    free, private = _free(cases["S-only"]), _free(cases["equilibrium"])
    strong, broad = _free(cases[STRONG.format("S-only")]), cases["broad"]
    values["none"] |= _closed_forms(cases["none"])
    values["broad"] |= _moves(broad, REPLAN_WEEK)
    values["no fiscal cost"] = _externality(free, private)
    values["ε = 0.6"] = _strong_lockdown(strong)

    mapped = [*INSTRUMENTS, *map(STRONG.format, INSTRUMENTS)]
    windows = {name: {"planner": _dates(cases[name])} for name in mapped}
    windows["S-only"]["equilibrium"] = _dates(cases["equilibrium"])
    tables = {
        "phases": _phases(free, private, strong),
        "paths": stacked(
            {
                "none": _paths(free, NO_LOCKDOWN),
                "equilibrium": _paths(private, chosen_window(private)),
                "planner": _paths(free, chosen_window(free)),
            }
        ),
        "surfaces": stacked({name: _surface(cases[name]) for name in mapped}, "setting"),
        "windows": stacked({name: stacked(lines) for name, lines in windows.items()}, "setting"),
        "replanned": stacked(
            {
                "for everyone": _replanned(broad, "everyone"),
                "for the susceptible": _replanned(broad, "susceptible"),
            }
        ),
    }
    return Computed(values, tables)


def _free(p: Params) -> Params:
    """The same case without a fiscal cost."""
    return p.replace(transfer_share=0.0, labour_tax=0.0)


def _length(window: Window) -> float:
    return window.end_week - window.start_week


def _metrics(p: Params) -> Values:
    window = chosen_window(p)
    return window_metrics(p, window) | {"length_weeks": _length(window)}


def _closed_forms(p: Params) -> Values:
    return {
        "final_susceptible": closed_forms.final_susceptible(p.r0),
        "peak_infected": closed_forms.peak_infected(p.r0),
        "second_wave_effectiveness": closed_forms.second_wave_effectiveness(p.r0),
        "suppression_effectiveness": closed_forms.suppression_effectiveness(p.r0),
        "suppression_weeks_at_half": extensions.suppression_weeks(p.replace(r0=0.5), UK_POPULATION),
        "suppression_weeks_at_one": extensions.suppression_weeks(p.replace(r0=1.0), UK_POPULATION),
        # The paper's eq. 31 has the weekly death rate where the share that dies belongs.
        "matching_threshold": extensions.matching_threshold(p.r0, 1, p.fatality * exit_per_week(p)),
    }


def _externality(planned: Params, private: Params) -> Values:
    best, chosen = chosen_window(planned), chosen_window(private)
    spared = rollout(planned, best).susceptible[-1] - rollout(private, chosen).susceptible[-1]
    return window_metrics(planned, best) | {
        "private_start_week": chosen.start_week,
        "private_end_week": chosen.end_week,
        "death_gap_pct": 100 * planned.fatality * spared,
        "immediate_herd_week": window_metrics(planned, ENDLESS)["herd_week"],
    }


def _has_equilibrium(p: Params) -> bool:
    try:
        chosen_window(p.replace(regime="equilibrium"))
    except InputError:
        return False
    return True


def _strong_lockdown(p: Params) -> Values:
    epidemic = rollout(p, Window(0.0, YEAR_WEEKS))
    ideal = closed_forms.ideal_start_susceptible(p.r0, p.effectiveness)
    return {
        "equilibria": int(_has_equilibrium(p)),
        "second_peak": closed_forms.peak_infected(p.r0, *epidemic.at(YEAR_WEEKS)),
        "cases_per_week_of_delay": exit_per_week(p) * closed_forms.prevalence(p.r0, ideal),
    }


def _moves(p: Params, week: float) -> Values:
    """How far planning afresh moves the end, to a tenth of a week: less has no meaningful sign."""
    window = chosen_window(p)
    return {
        "move_for_everyone": round(replan(p, window, week).end_week - window.end_week, 1),
        "move_for_susceptible": round(
            replan(p, window, week, "susceptible").end_week - window.end_week, 1
        ),
    }


def _replanned(p: Params, whose: Whose) -> pd.DataFrame:
    window = chosen_window(p)
    weeks = range(0, math.ceil(window.end_week), 2)
    ends = [replan(p, window, week, whose).end_week for week in weeks]
    return pd.DataFrame({"replan_week": weeks, "end_week": ends})


def _phase(p: Params, window: Window) -> pd.DataFrame:
    epidemic = rollout(p, window)
    return pd.DataFrame(
        {"susceptible_pct": 100 * epidemic.susceptible, "infected_pct": 100 * epidemic.infected}
    )


def _phases(free: Params, private: Params, strong: Params) -> pd.DataFrame:
    susceptible = np.linspace(1, closed_forms.final_susceptible(free.r0), 100)
    matched = [extensions.matching_prevalence(free.r0, 1, free.fatality, s) for s in susceptible]
    lines = {
        "second wave": {
            "immediate lockdown": _phase(
                free.replace(effectiveness=SECOND_WAVE_EFFECTIVENESS), LONG
            )
        },
        "weak": {
            "immediate lockdown": _phase(free, LONG),
            "equilibrium": _phase(private, chosen_window(private)),
            "planner": _phase(free, chosen_window(free)),
        },
        "strong": {"planner": _phase(strong, chosen_window(strong))},
        "matching": {
            "constant returns": pd.DataFrame(
                {"susceptible_pct": 100 * susceptible, "infected_pct": 100 * np.array(matched)}
            )
        },
    }
    none = {"none": _phase(free, NO_LOCKDOWN)}
    return stacked({name: stacked(none | more) for name, more in lines.items()}, "setting")


def _paths(p: Params, window: Window) -> pd.DataFrame:
    path = MODEL.mean_field(p, ByDate.of(p, window), days=SHOWN_WEEKS * WEEK_DAYS)
    steps = path[:-1]
    away = away_from_work(p, steps["at_home"], steps["infected_at_work"])
    consumption = 1 - (1 - p.replacement_rate) * away - steps["dead"]
    return path_table(MODEL, p, path, consumption_pct=100 * consumption)


def _dates(p: Params) -> pd.DataFrame:
    return pd.DataFrame([chosen_window(p)])


def _surface(p: Params) -> pd.DataFrame:
    starts, ends = range(41), range(SHOWN_WEEKS + 1)
    cells = pd.MultiIndex.from_product([starts, ends], names=Window._fields).to_frame(index=False)
    cells["welfare_loss_usd"] = welfare_surface(p, starts, ends).ravel()
    return cells[cells["start_week"] <= cells["end_week"]]
