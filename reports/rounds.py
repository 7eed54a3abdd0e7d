"""Describe the rounds of a case with an `accuracy`, from that part of metrics.json."""

from collections.abc import Iterator

import numpy as np

from ..core.artefacts import Tree
from ..core.wording import percent
from .plotting import Drawing, panels
from .report import Table

# Each source of error, with its label, and with what the summary says if it is the largest.
_SOURCES = {
    "modes": ("Outside the modes", "the part of the field that lies outside the decoder's modes"),
    "decoder": ("Decoder", "the decoder, which rebuilds the field from the coordinates"),
    "dynamics": ("Dynamics", "the dynamics, which misses even its training runs"),
    "data": ("Lack of data", "a lack of data, as it does far better on its training runs"),
}
_ENDINGS = {
    "minutes": "a further round would take too long. Raise accuracy.minutes to go on",
    "stalled": "the last round gained little",
    "limit": "there can be no more rounds",
}


def about_rounds(accuracy: Tree, ours: Tree, is_periodic: bool) -> Iterator[str]:
    """Yield sentences on whether the target was met, and if it was not, on what limits the model.

    `ours` holds the model's metrics on held-out data.
    """
    is_chaos, count = "valid_time" in accuracy, len(accuracy["rounds"])
    kept = accuracy["rounds"][accuracy["kept_round"] - 1]
    if is_chaos:
        target, held_out = accuracy["valid_time"], ours["valid_time_test"]
        goal, found = f"a valid time of {target:.3g}", f"{kept['valid_time']:.3g}"
        holds, final = held_out >= target, f"{held_out:.3g}"
    else:
        target, held_out = accuracy["field_error"], ours["field_error"]
        goal, found = f"a field error of {percent(target)}", percent(kept["error"])
        holds, final = held_out <= target, percent(held_out)
    rounds = f"{count} round{'s' * (count > 1)}"
    yield (
        f"The target is {goal}. After {rounds}, the model has {found} on validation runs, "
        f"{'and' if holds == accuracy['reached'] else 'but'} {final} on held-out runs."
    )
    if accuracy["reached"] and holds:
        yield "The target is met."
    elif accuracy["reached"]:
        yield "The held-out runs miss the target, so do not count on it."
        if accuracy["ending"] == "reached":
            yield "Ask for a little more accuracy, and the rounds will go on from here."
        else:
            yield f"The rounds ended because {_ENDINGS[accuracy['ending']]}."
    else:
        yield f"The rounds ended before the target was met, because {_ENDINGS[accuracy['ending']]}."
        yield f"The model is limited by {_SOURCES[max(kept['parts'], key=kept['parts'].get)][1]}."
        if not (is_chaos or is_periodic):
            yield "The flow is not periodic. If it is chaotic, ask for accuracy.valid_time instead."


def rounds_table(accuracy: Tree) -> Table:
    """Tabulate the change, the cost and the validation error of each round."""
    key, title = ("valid_time", "Valid time") if "valid_time" in accuracy else ("error", "Error")
    rows = [
        [number, each["change"], each["coordinates"], each["runs"], each["minutes"], each[key]]
        for number, each in enumerate(accuracy["rounds"], start=1)
    ]
    header = ["Round", "Change", "Coordinates", "Training runs", "CPU minutes", title]
    note = (
        f"These figures are from validation runs. Round {accuracy['kept_round']} gave the model. "
        "The minutes leave out the first simulations and the final jobs."
    )
    return Table("The rounds", [*header], rows, note)


def rounds_figure(accuracy: Tree) -> Drawing:
    """Plot the validation error of each round and its sources, against the CPU time."""
    rounds, is_chaos = accuracy["rounds"], "valid_time" in accuracy
    minutes = np.cumsum([each["minutes"] for each in rounds])
    figure, (axis,) = panels(1, 1, 3.4)
    total = [each["valid_time" if is_chaos else "error"] for each in rounds]
    axis.semilogy(minutes, total, "o-", color="black", linewidth=2, label="Validation")
    for key, (label, _) in {} if is_chaos else _SOURCES.items():
        axis.semilogy(minutes, [each["parts"][key] or np.nan for each in rounds], ".:", label=label)
    target = accuracy["valid_time" if is_chaos else "field_error"]
    axis.axhline(target, color="0.5", linestyle="--", label="Target")
    axis.set(xlabel="CPU minutes of the rounds", ylabel="Valid time" if is_chaos else "Field error")
    axis.set_xlim(left=0)
    figure.legend(loc="outside right upper")
    caption = "Each point is one round."
    caption += "" if is_chaos else " The squares of the four sources add up to that of the error."
    return Drawing("The error in each round", caption, figure)
