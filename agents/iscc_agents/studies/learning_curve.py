"""The plot of a run's learning curve."""

import warnings

from iscc_agents.learning.runs.folder import Curve, RunFolder
from iscc_agents.plotting import Figure, figure_files, new_figure
from iscc_agents.storage import write_files


def save_learning_curve(run: RunFolder) -> None:
    try:
        write_files(run.path, figure_files("curve", _plot, run.read_curve()))
    except OSError as error:  # the run itself is safe
        warnings.warn(str(error), stacklevel=2)


def _plot(curve: Curve) -> Figure:
    figure, (whole, late) = new_figure(2, height_in=4.0)
    label = "Fraction of the\nper-step optimum" if curve.is_share else "Mean return"
    for panel, points in ((whole, curve), (late, curve[len(curve) // 4 :])):
        panel.plot([point.steps for point in points], [point.score for point in points], "o-", ms=3)
        panel.set(xlabel="Environment steps", ylabel=label)
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.ticklabel_format(axis="x", scilimits=(0, 4))
    whole.set_title("Validation problems")
    late.set_title("The later checkpoints")
    return figure
