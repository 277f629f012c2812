"""The command line's contract: what is printed where, and the exit code."""

import json
import subprocess
import sys

import pytest

from experiments.cli import main

SMALL = ("--set", "population.agents=2000", "--set", "simulation.replicates=2")


@pytest.fixture
def epiplan(monkeypatch, capsys, tmp_path):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["epiplan", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return call


def test_json_is_the_summary_and_nothing_else(epiplan, tmp_path):
    code, printed, progress = epiplan("run", "lockdown", *SMALL, "--out", "a", "--json")
    assert code == 0
    assert printed == (tmp_path / "a" / "summary.json").read_text()
    assert json.loads(printed, parse_constant=pytest.fail)["format_version"] == 1
    assert "Simulating" in progress
    assert not list((tmp_path / "a").glob(".*"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_distributions_are_varied_and_a_saved_scenario_reruns_the_same(epiplan, tmp_path):
    vary = ("--vary", "disease.latent_days=gamma(2,3),[0,1,1]", "--json")
    keys = ("disease.incubation_days=weibull(2,6)", "testing.reporting_delay_days=[0,1,2]")
    sets = [word for key in (*keys, "policies=none") for word in ("--set", key)]
    _, first, _ = epiplan("sweep", "lockdown", *SMALL, *sets, *vary, "--out", "a")
    assert json.loads(first)["vary"] == {"disease.latent_days": ["gamma(2,3)", "[0, 1, 1]"]}
    assert epiplan("sweep", "a/scenario.toml", *vary, "--out", "b")[1] == first


def test_first_cases_overrides_the_scenario_only_when_given(epiplan):
    words = ("trace", "outbreak-control", *SMALL, "--outbreaks", "2", "--json")
    words += ("--vary", "tracing.coverage=1")
    assert json.loads(epiplan(*words)[1])["first_cases"] == 20
    assert json.loads(epiplan(*words, "--first-cases", "5")[1])["first_cases"] == 5


def test_the_terminal_states_the_course_and_the_flag_saves_a_line_list(epiplan, tmp_path):
    _, printed, _ = epiplan("run", "outbreak-control", *SMALL, "--line-list", "--out", "a")
    for text in (printed, (tmp_path / "a" / "report.html").read_text("utf-8")):
        assert "15% of transmission comes before onset" in text
    assert (tmp_path / "a" / "line_list.csv").read_text().startswith("policy,replicate,person,")


def test_a_second_result_gets_a_folder_of_its_own(epiplan, tmp_path):
    assert "1.522" in epiplan("solve", "lockdown")[1]
    epiplan("solve", "lockdown")
    assert {p.name for p in (tmp_path / "results").iterdir()} == {
        "solve-lockdown",
        "solve-lockdown-2",
    }
    assert epiplan("solve", "lockdown", "--out", "results/solve-lockdown")[0] == 2


def test_a_printed_scenario_can_be_edited_and_solved(epiplan, tmp_path):
    (tmp_path / "mine.toml").write_text(epiplan("scenarios", "lockdown")[1].replace("0.5", "0.7"))
    metrics = json.loads(epiplan("solve", "mine.toml", "--json")[1])["metrics"]
    assert metrics["welfare_loss_pct"] == pytest.approx(1.3858, abs=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run lockdown --set params.efectiveness=1", "did you mean 'effectiveness'"),
        ("run lockdown --set params.fatality=nan", "params.fatality is nan"),
        ("run lockdown --set population.agents=0", "population.agents is 0"),
        ("run lockdown --set population.agents=1e12", "population.agents"),
        ("run lockdown --set agents", "KEY=VALUE"),
        ("run lockdown --workers 0", "workers is 0"),
        ("run lockdown --set tracing.coverage=0.5", "nothing would start tracing"),
        (
            "run lockdown --set policies=a --set policy.a={kind='constant',level=0.9}",
            "between 0 and 0.7",
        ),
        ("run missing.toml", "missing.toml"),
        ("run lockdwn", "did you mean 'lockdown'"),
        ("run lockdown --no-such-flag", "--no-such-flag"),
        (
            "solve timing --set params.regime=equilibrium --set params.effectiveness=0.6",
            "equilibrium",
        ),
        ("report .", "no summary.json"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(epiplan, tmp_path, arguments, cause):
    code, printed, errors = epiplan(*arguments.split())
    lines = [line for line in errors.splitlines() if not line.startswith("Compiling")]
    assert (code, printed, len(lines)) == (2, "", 1)
    assert cause in lines[0]
    assert not list(tmp_path.iterdir())


def test_a_population_beyond_memory_is_refused(epiplan, monkeypatch):
    import psutil

    memory = psutil.virtual_memory()._replace(available=10**9)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    code, _, errors = epiplan("run", "lockdown", "--set", "population.agents=500_000_000")
    assert code == 2
    assert "GB of memory" in errors


def test_help_imports_no_numerical_library():
    program = "import sys, experiments.cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
