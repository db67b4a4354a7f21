"""The machine's settings and its fonts must not stop the work or spoil its files."""

import errno
import warnings
from pathlib import Path

import pytest

from iscc_agents import plotting
from iscc_agents.text import latex_text
from tests.env_tools import run_python
from tests.learning.runs.test_runs import contents, fill_the_disk

pytestmark = pytest.mark.usefixtures("quick_fitting")


@pytest.mark.slow
def test_a_notebooks_backend_and_usetex_do_not_reach_our_plots(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\ntext.latex.preamble: \\broken\n")
    script = (
        "import gymnasium, iscc_gym; from iscc_agents.cli import main\n"
        "env = gymnasium.make('ISCC-Small-v0', render_mode='rgb_array')\n"
        "env.reset(); env.render()\n"
        "main(['solve', '--env', 'small', '--solver', 'pso', '--out', 'out'])"
    )
    run_python("-c", script, cwd=tmp_path, MPLBACKEND="no_such_inline_backend")
    assert (tmp_path / "out/solution.pdf").stat().st_size > 5000


@pytest.mark.slow
def test_a_failed_report_leaves_the_earlier_one_whole(iscc_gym_command, monkeypatch):
    arguments = ["compare", "pso", "--env", "small", "--out", "out", "--episodes"]
    iscc_gym_command(*arguments, 2)
    before = contents(Path("out"))
    fill_the_disk(monkeypatch, after_files=5)
    status, _, error = iscc_gym_command(*arguments, 3)
    assert (status, f"[Errno {errno.ENOSPC}] cannot write out/" in error) == (1, True)
    assert contents(Path("out")) == before


def labelled(text):
    figure, panel = plotting.new_figure()
    panel.set(title=text, xlabel=text)
    return figure


@pytest.mark.slow
def test_characters_that_no_font_has_get_one_warning(monkeypatch):
    monkeypatch.setattr(plotting, "_family_with", lambda character: None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert len(plotting.figure_files("a", labelled, "我们的方法")) == 2
    assert [str(each.message)[:17] for each in caught] == ["no installed font"]


@pytest.mark.filterwarnings("error")
def test_a_font_that_has_them_is_used(monkeypatch):
    stix = plotting.font_manager.findfont("STIXGeneral")
    monkeypatch.setattr(plotting, "_installed_fonts", lambda: {stix: {0x1D400}})
    figure = labelled("\U0001d400")  # a bold A of mathematics, which our font lacks
    assert plotting._add_fonts(figure)
    assert figure.axes[0].title.get_fontfamily() == ["DejaVu Sans", "STIXGeneral"]


@pytest.mark.filterwarnings("error")
def test_greek_letters_and_signs_become_latex():
    assert latex_text("PPO η=0.5") == r"PPO $\eta$=0.5"
    assert latex_text("Δλ±x²≤é") == r"$\Delta$$\lambda$$\pm$x$^{2}$$\leq$é"
    assert latex_text(
        "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    ).isascii()
    with pytest.warns(UserWarning, match="XeLaTeX"):
        assert latex_text("我") == "我"
