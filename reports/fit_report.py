"""Build the report of a model that was fitted to another solver's data."""

from collections.abc import Sequence

import numpy as np

from ..closure.fitting.verdict import BASELINES
from ..closure.model.integration import continue_from
from ..closure.model.model_file import ModelFile
from ..closure.trajectory import Trajectory
from ..core.artefacts import Tree
from ..readers.trajectories import default_names
from . import figures
from .plotting import STYLES, Drawing, panels
from .report import Table, render

_LABELS = {"model": "The model"} | {key: words.capitalize() for key, words in BASELINES.items()}
_LOOKS = {
    "model": {"color": STYLES["cdrom"]["color"], "linewidth": 3},
    "mean": {"color": "0.5", "linestyle": ":"},
    "linear": {"color": "black", "linestyle": "--"},
    "quadratic": {"color": STYLES["galerkin"]["color"]},
}
_SHOWN_COORDINATES = 4


def summary_of(stored: ModelFile) -> list[str]:
    """Return the paragraphs that open the report: the model's verdict, and then its warnings."""
    warnings = [f"{each[0].upper()}{each[1:]}." for each in stored.skill["warnings"]]
    return [stored.skill["verdict"], *warnings]


def fit_page(
    title: str, stored: ModelFile, validation: Trajectory, more: Sequence[Drawing] = ()
) -> str:
    """Return the HTML page, with a forecast of the `validation` run and any `more` figures."""
    skill = stored.skill
    rows = [[_LABELS[name], skill["error"][name]] for name in _LABELS if name in skill["error"]]
    note = f"Errors are over {skill['horizon']:.3g} time units, relative to the fluctuation there."
    table = Table("Errors on held-out data", ["Forecast", "Error"], rows, note)
    drawings = [_errors(skill), _forecast(stored, validation), *more]
    if skill["kind"] == "closure":
        drawings.append(figures.training(stored))
    return render(title, [table], drawings, summary_of(stored))


def _errors(skill: Tree) -> Drawing:
    figure, (axis,) = panels(1, 1, 3.6)
    for name in (name for name in _LABELS if name in skill["curves"]):
        errors = np.maximum(skill["curves"][name][1:], 1e-16)
        axis.semilogy(skill["times"][1:], errors, label=_LABELS[name], **_LOOKS[name])
    axis.set(xlabel="Time since the start", ylabel="Error over the data's fluctuation")
    axis.set_ylim(top=min(axis.get_ylim()[1], 10))
    axis.legend()
    caption = (
        "This is the root mean square over forecasts of held-out data, in the worst of the tests."
    )
    return Drawing("Error against the horizon", caption, figure)


def _forecast(stored: ModelFile, run: Trajectory) -> Drawing:
    dynamics, start = stored.dynamics, run.times[run.first]
    span = max(stored.skill["times"][-1], 4 * dynamics.half_period)
    shown = (run.times >= start - span / 2) & (run.times <= start + span)
    times = run.times[shown & (run.times >= start)]
    (forecast,) = dynamics.coordinates(continue_from(dynamics, [(run, run.first)], times - start))
    names = (stored.names or default_names(dynamics.rank))[:_SHOWN_COORDINATES]
    figure, axes = panels(len(names), 1, 0.8 + 1.4 * len(names), sharex=True)
    for index, (axis, name) in enumerate(zip(axes, names)):
        axis.plot(run.times[shown], run.states[shown, index], **STYLES["truth"] | {"label": "Data"})
        axis.plot(times, forecast[:, index], **STYLES["cdrom"] | {"label": "Forecast"})
        axis.axvline(start, color="0.6", linestyle=":")
        axis.set_ylabel(name, parse_math=False)
    axes[0].legend(loc="upper left")
    axes[-1].set_xlabel("t")
    caption = "This free run starts at the dotted line, where the validation data begins."
    return Drawing("A forecast", caption, figure)
