import json
import shutil

import pytest

from iscc_agents import solvers
from iscc_gym import Problem, evaluate
from tests.solvers.problems import EXAMPLE, drawn


@pytest.fixture
def solve(iscc_gym_command):
    return lambda *arguments: iscc_gym_command("solve", *arguments)


def test_by_default_it_compares_solvers_on_a_drawn_problem(solve):
    status, out, _ = solve()
    assert status == 0
    assert "10 cells, 50 TUEs, 30 SUEs" in out
    assert f"{solvers.optimal(next(drawn('Paper', 1))).utility:.7g}" in out
    assert all(name in out for name in ("pso", "greedy-otps", "greedy-equal", "tau_s"))


def test_env_config_seed_and_eta_choose_the_problem(solve, tmp_path):
    (tmp_path / "c.yaml").write_text("cells: 3")
    options = "--env", "mixed", "--config", tmp_path / "c.yaml", "--seed", 2, "--eta", 0.7
    found = json.loads(solve(*options, "--solver", "pso", "--json")[1])["solutions"]["pso"]
    expected = solvers.pso([*drawn("Mixed", 3, cells=3)][2].with_eta(0.7), seed=2)
    assert found["allocation"] == expected.allocation.tolist()
    assert found["history"] == expected.history.tolist()


def test_the_planners_questions_with_json_and_a_plot(solve, tmp_path):
    out = tmp_path / "a [b]"
    asked = "--max-delay-s", 1.5, "--min-mi-bits", "8e6", "--frontier", 5, "--solver", "exhaustive"
    status, printed, _ = solve(EXAMPLE, *asked, "--out", out)
    assert status == 0
    assert str(out) in printed
    assert (out / "solution.png").read_bytes().startswith(b"\x89PNG")
    saved, problem = json.loads((out / "solution.json").read_text()), Problem.from_file(EXAMPLE)
    scored = {name: evaluate(problem, s["allocation"]) for name, s in saved["solutions"].items()}
    assert list(scored) == ["max-sensing", "min-delay", "exhaustive"]
    assert 1.499 < scored["max-sensing"].delay_s <= 1.5
    assert 8e6 <= scored["min-delay"].radar_mi_bits < 8.001e6
    assert len(saved["frontier"]) == 5


def test_an_endless_delay_is_null_in_json(solve, tmp_path):
    data = json.loads(EXAMPLE.read_text())
    data["sues"][0]["uplink_bps"] = 0
    (tmp_path / "p.json").write_text(json.dumps(data))
    _, out, _ = solve(tmp_path / "p.json", "--json", "--out", tmp_path)
    assert json.loads(out)["solutions"]["greedy-equal"]["delay_s"] is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.json"], "missing.json"),
        ([EXAMPLE, "--env", "paper"], "not both"),
        (["--env", "papr"], "papr"),
        (["--solver", "psoo"], "did you mean 'pso'"),
        (["--solver", "exhaustive"], "use step 0.2"),
        (["--eta", "0,5"], "--eta: '0,5' has a comma"),
        (["--frontier", "1"], "--frontier"),
        (["--max-delay-s", "nan"], "--max-delay-s"),
        ([EXAMPLE, "--max-delay-s", "1"], "the least is 1.1"),
        ([EXAMPLE, "--min-mi-bits", "1e7"], "the most is 9e+06 bits"),
        (["--out", EXAMPLE], "cannot write"),
    ],
)
def test_bad_input_is_one_line(solve, arguments, cause):
    status, out, error = solve(*arguments)
    assert status != 0
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error


def test_the_problem_file_is_never_replaced(solve, tmp_path):
    path = shutil.copy(EXAMPLE, tmp_path / "solution.json")
    assert "would replace" in solve(path, "--out", tmp_path)[2]
    assert path.read_text() == EXAMPLE.read_text()
