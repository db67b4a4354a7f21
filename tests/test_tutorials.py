"""Each tutorial runs in an empty folder, and computes what its text says."""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.ipynb"))

# Each runs as a last cell, so it sees the notebook's variables.
CLAIMS = {
    "1-the-problem": """
assert np.allclose(outcomes.radar_mi_bits, np.linspace(*outcomes.radar_mi_bits[[0, -1]], 501))
assert 0.05 < best_share < 0.25
assert np.allclose(sum(places.values()), problem.bits)
assert not users.cloud_bits[:, tasks.argmin()].any()
assert 0.45 < users.cloud_bits[-1, tasks.argmax()] / tasks.max() < 0.55
last_join = (users.cloud_bits[:, :5] > 0).argmax(axis=0).max()
assert 0.2 < shares[last_join] < 0.25
assert outcomes.delay_s[last_join] > outcomes.delay_s[last_join - 1]
assert 0.99999 * optimum.upper_bound < swarm.utility <= optimum.upper_bound
assert round(optimum.utility / iscc_gym.evaluate(problem, guess).utility, 2) == 1.08
""",
    "2-train-an-agent": """
assert not result.failures
assert all(curve[-1] > curve[0] for curve in curves.values())
ranking = ["Plain", "Wrapped", "Shared", "mixed-ppo", "Optimum"]
assert sorted(ranking, key=lambda name: rows[name]["mean"]) == ranking
assert rows["Best fixed"]["mean"] < rows["Wrapped"]["mean"]
assert rows["Shared"]["mean"] < rows["PSO"]["mean"]
""",
    "3-your-own-paper": """
assert not result.failures and not scan.failures
means = {row["method"]: row["mean"] for row in result.to_dict()["methods"]}
assert sorted(means, key=means.get) == ["Paper's optimum", "Best fixed", "Coordinate search", "PSO"]
assert means["Coordinate search"] > 1.4 * means["Paper's optimum"]
assert Path("edge-scan/scan-mean.pdf").read_bytes().startswith(b"%PDF")
ours = [row["mean"] for row in scan.to_dict()["rows"] if row["method"] == "Coordinate search"]
assert len(ours) == 4 and ours == sorted(ours)
assert all(f"{mean:.4f}" in first_table for mean in ours)
assert "optimum" not in latex
""",
    "4-batteries": """
full, saving, learned = episodes.values()
assert full["throttled_users"].min() == 35
assert full["battery_j"].mean() < learned["battery_j"].mean() < saving["battery_j"].mean()
assert learned["backlog_bits"].max() < min(x["backlog_bits"][-1] for x in (full, saving)) / 3
returns = {row["method"]: np.array(row["returns"]) for row in result.to_dict()["methods"]}
assert all((returns[name] > returns["Per-step PSO"]).all() for name in ("PPO", "battery-gradient"))
""",
}

pytestmark = pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def complaints(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    return [x for x in outputs if x.output_type == "error" or x.get("name") == "stderr"]


@pytest.mark.slow
def test_it_computes_what_it_claims(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(ROOT / "agents")]))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel draws inline
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert complaints(notebook) == []


def test_it_is_stored_as_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in x.get("data", {}) for cell in cells for x in cell.outputs)
    assert complaints(notebook) == []
    assert not any(cell.metadata for cell in notebook.cells)
    assert path.stat().st_size < 500_000
