"""A model with a hospital stage and waning immunity, planned under a cap on beds.

Run this file, or use it as a plugin: epiplan run hospital --plugin examples/hospital.py
"""

import epiplan

hospital = epiplan.declare(
    r0=2.5,
    stages={
        "exposed": {"days": 3, "then": "ill"},
        "ill": {"days": 6, "infectiousness": 1, "then": {"ward": 0.04, "recovered": 0.96}},
        "ward": {"days": 10, "hospital": True, "then": {"dead": 0.1, "recovered": 0.9}},
    },
    immunity_days=180,
    max_hospital_load=0.004,  # 4 beds for each 1,000 people
    value_of_life=10,  # in years of output per person
    horizon_days=120,
)

if __name__ == "__main__":
    _, free = epiplan.mean_field(hospital, epiplan.Constant(0))
    planned = epiplan.planner.solve(hospital).metrics
    for name, metrics in {"With no policy": free, "Under the plan": planned}.items():
        print(
            f"{name}, {metrics['peak_load_pct']:.2f}% of people are in hospital at the peak, and "
            f"the loss is {metrics['total_loss_pct']:.2f}% of a year's output."
        )

    people = {"population.agents": 20_000, "simulation.replicates": 10}
    scenario = epiplan.load_scenario(hospital, people)
    result = epiplan.robustness(scenario, stresses={"late": [7]}, estimated=False)
    print(*result.findings, sep="\n")
    print(result.save("results/hospital", overwrite=True))
