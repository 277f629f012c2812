"""The three workloads, for epiplan and for each peer: 365 days, with 0.1% infected at the start.

    sir  well mixed, R0 = 2.5, infectious for 18 days on average
    net  the same on a random graph of mean degree 10
    ttq  households, schools, workplaces and community, with tests, tracing and quarantine

Each function builds a population and returns another function, which runs it and says what
happened. In theory `sir` and `net` infect 89.3%. In `ttq` each simulator has its own disease.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

R0, INFECTIOUS_DAYS, DAYS, SEEDED, DEGREE = 2.5, 18, 365, 0.001, 10
RECOVERY = 1 / INFECTIOUS_DAYS
TRANSMISSION = R0 * RECOVERY
PER_EDGE = R0 / DEGREE
"""The chance that an edge transmits during a whole infection. Below, its daily equivalents."""
DAILY_IF_FIXED = 1 - (1 - PER_EDGE) ** RECOVERY
DAILY_IF_GEOMETRIC = RECOVERY * PER_EDGE / (1 - PER_EDGE * (1 - RECOVERY))

Run = Callable[[], dict[str, float]]


def _epiplan(seed: int, params: dict[str, float] | None = None, **tables: Any) -> Run:
    from epiplan import Constant, Simulation, World

    start = {"initial_susceptible": 1 - SEEDED, "initial_infected": SEEDED}
    params = start | {"transmission_per_day": TRANSMISSION} | (params or {})
    world = World("lockdown", params, simulation={"days": DAYS, "seed": seed}, **tables)
    simulation = Simulation(world, Constant(0.0))

    def run() -> dict[str, float]:
        path = simulation.run().path()
        return {
            "attack_rate": 1 - path["susceptible"][-1],
            "tests": path["tests"].sum() * world.agents,
            "quarantines": path["traced"].sum() * world.agents,
        }

    return run


def epiplan_sir(agents: int, seed: int) -> Run:
    return _epiplan(seed, population={"agents": agents})


def epiplan_net(agents: int, seed: int) -> Run:
    from epiplan import Network

    pairs = np.random.default_rng(seed).integers(
        agents, size=(2, agents * DEGREE // 2), dtype=np.int32
    )
    network = Network.from_edges(pairs[0], pairs[1], people=agents)
    del pairs
    return _epiplan(seed, network=network)


def epiplan_town(agents: int, seed: int) -> Run:
    return _epiplan(seed, population={"agents": agents, "contacts": "town"})


def epiplan_ttq(agents: int, seed: int) -> Run:
    """Set to match the peers' work: their contacts, attack rate, tests and quarantines."""
    return _epiplan(
        seed,
        {"transmission_per_day": 0.2, "infectious_days": 9},
        population={"agents": agents, "contacts": "town", "meetings_per_day": 20},
        town={"workplace_size": 16, "class_size": 20, "employed_share": 1.0},
        disease={
            "latent_days": 4.5,
            "presymptomatic_days": 1,
            "duration_shape": 4,
            "asymptomatic_share": 0.35,
        },
        testing={
            "reporting_share": 0.25,
            "reporting_delay_days": 3,
            "screening_per_day": 0.002,
            "sensitivity": 0.9,
            "delay_days": 1,
        },
        tracing={"coverage": 0.3, "delay_days": 2, "lookback_days": 4},
    )


def _covasim(agents: int, seed: int, **pars: Any) -> Run:
    import covasim as cv

    sim = cv.Sim(
        pop_size=agents,
        pop_infected=round(agents * SEEDED),
        n_days=DAYS,
        rand_seed=seed,
        use_waning=False,
        verbose=0,
        **pars,
    )
    sim.initialize()

    def run() -> dict[str, float]:
        sim.run()
        return {
            "attack_rate": sim.results["cum_infections"][-1] / agents,
            "tests": sim.results["cum_tests"][-1],
            "quarantines": sim.results["cum_quarantined"][-1],
        }

    return run


def covasim_net(agents: int, seed: int) -> Run:
    """Covasim cut down to SIR: no latency, symptoms or superspreading."""
    import covasim as cv

    def fixed(value: float) -> dict[str, Any]:
        return {"dist": "lognormal_int", "par1": value, "par2": 1e-3}

    return _covasim(
        agents,
        seed,
        pop_type="random",
        contacts={"a": DEGREE},
        dur=cv.make_pars()["dur"] | {"exp2inf": fixed(0.1), "asym2rec": fixed(INFECTIOUS_DAYS + 1)},
        beta=DAILY_IF_FIXED,
        beta_dist=fixed(1),
        rel_symp_prob=0,
        prog_by_age=False,
        prognoses=cv.get_prognoses(by_age=False),
        viral_dist={"frac_time": 0.3, "load_ratio": 1, "high_cap": 4},
    )


def covasim_ttq(agents: int, seed: int) -> Run:
    import covasim as cv

    tests = cv.test_prob(symp_prob=0.1, asymp_prob=0.001, sensitivity=0.9, test_delay=1)
    tracing = cv.contact_tracing(trace_probs=0.3, trace_time=2)
    return _covasim(agents, seed, pop_type="hybrid", interventions=[tests, tracing])


def _starsim(agents: int, seed: int, network: Any, daily_chance: float) -> Run:
    """Infectiousness starts on the step after exposure, hence the extra day."""
    import starsim as ss

    lasts = ss.constant(ss.days(INFECTIOUS_DAYS + 1))
    sir = ss.SIR(beta=ss.probperday(daily_chance), init_prev=SEEDED, p_death=0, dur_inf=lasts)
    sim = ss.Sim(
        n_agents=agents,
        diseases=sir,
        networks=network,
        start="2020-01-01",
        dur=ss.days(DAYS),
        dt=ss.days(1),
        rand_seed=seed,
        verbose=0,
    )
    sim.init()

    def run() -> dict[str, float]:
        sim.run()
        return {"attack_rate": 1 - sim.results.sir.n_susceptible[-1] / agents}

    return run


def starsim_sir(agents: int, seed: int) -> Run:
    import starsim as ss

    return _starsim(agents, seed, ss.MixingPool(n_contacts=ss.constant(1)), TRANSMISSION)


def starsim_net(agents: int, seed: int) -> Run:
    import starsim as ss

    network = ss.RandomNet(n_contacts=ss.poisson(DEGREE), dynamic=False, uniform_targets=True)
    return _starsim(agents, seed, network, DAILY_IF_FIXED)


def _epiworld(model: Any, agents: int, seed: int) -> Run:
    model.verbose_off()

    def run() -> dict[str, float]:
        model.run(DAYS, seed)
        counts = zip(model.get_states(), model.get_db().get_today_total()["counts"], strict=True)
        return {
            "attack_rate": 1 - sum(int(n) for state, n in counts if "Susceptible" in state) / agents
        }

    return run


def epiworldpy_sir(agents: int, seed: int) -> Run:
    from epiworldpy import epimodels

    return _epiworld(
        epimodels.ModelSIRCONN("v", agents, SEEDED, 1.0, TRANSMISSION, RECOVERY), agents, seed
    )


def epiworldpy_net(agents: int, seed: int) -> Run:
    from epiworldpy import epimodels

    model = epimodels.ModelSIR("v", SEEDED, DAILY_IF_GEOMETRIC, RECOVERY)
    model.seed(seed)
    model.agents_bernoulli(agents, DEGREE / agents)
    return _epiworld(model, agents, seed)


def _layered_edges(agents: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Layers like Covasim's, about 36 contacts a person, as one array of pairs."""
    everyone, role = np.arange(agents), rng.random(agents)
    home = np.repeat(everyone, rng.poisson(2, agents))[:agents]
    layers = [
        np.flatnonzero(home[:-gap] == home[gap:]) + np.array([[0], [gap]]) for gap in range(1, 12)
    ]
    for members, degree in ((everyone[role < 0.2], 20), (everyone[role > 0.4], 16), (everyone, 20)):
        pairs = rng.choice(members, (2, members.size * degree // 2))
        layers.append(pairs[:, pairs[0] != pairs[1]])
    return np.hstack(layers)


def epiworldpy_ttq(agents: int, seed: int) -> Run:
    """The layers are one graph, and detection is a hazard instead of a test."""
    from epiworldpy import epimodels

    model = epimodels.ModelSEIRNetworkQuarantine(
        "v",
        prevalence=SEEDED,
        transmission_rate=0.008,
        avg_incubation_days=4.5,
        recovery_rate=1 / 9,
        hospitalization_rate=0.005,
        hospitalization_period=18,
        days_undetected=15,
        quarantine_period=14,
        quarantine_willingness=0.7,
        isolation_willingness=0.8,
        isolation_period=14,
        contact_tracing_success_rate=0.3,
    )
    model.agents_from_edgelist(*_layered_edges(agents, np.random.default_rng(seed)), agents, False)
    return _epiworld(model, agents, seed)


WORKLOADS: dict[str, dict[str, Callable[[int, int], Run]]] = {
    "sir": {"epiplan": epiplan_sir, "starsim": starsim_sir, "epiworldpy": epiworldpy_sir},
    "net": {
        "epiplan": epiplan_net,
        "covasim": covasim_net,
        "starsim": starsim_net,
        "epiworldpy": epiworldpy_net,
    },
    "ttq": {"epiplan": epiplan_ttq, "covasim": covasim_ttq, "epiworldpy": epiworldpy_ttq},
    "town": {"epiplan": epiplan_town},
}
