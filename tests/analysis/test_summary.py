import json

import numpy as np
import pytest

from cdrom.reports.names import in_words
from cdrom.reports.summary import summarise

GOOD = {"field_error": 0.043, "decoder_error": 0.03, "horizon": 52, "coverage": 0.9}
FAMILY = {"sweep_points": 0, "worst_field_error": 0.1}
CHAOS = {"valid_time_test": 38, "valid_time_train": 45, "bounded_fraction": 1}


ROUND = {"error": 0.04, "parts": {"modes": 0.01, "data": 0.03}}
ROUNDS = {
    "field_error": 0.05,
    "reached": True,
    "ending": "reached",
    "kept_round": 1,
    "rounds": [ROUND],
}


def text(ours, validation=1.0, check=None, **more):
    metrics = {
        "flow": {"forecast_duration": 52, "ms_per_time_unit": 250},
        "cdrom": ours | {"ms_per_time_unit": 0.02},
        "galerkin": {"field_error": None, "horizon": 9.5, "valid_time_test": 8},
    }
    record = {"validations": np.array([[0, 1, validation]])}
    return " ".join(summarise(metrics | more, record, check or {}))


def test_a_good_model():
    for words in (
        "4.3 %",
        "over 1,000 %",
        "all 52 time units",
        "9.5 time",
        "12,000 times",
        "accuracy.field_error",
    ):
        assert words in text(GOOD)


@pytest.mark.parametrize(
    ("ours", "validation", "setting"),
    [
        (GOOD | {"field_error": 0.3}, 1, "poor. To get a more accurate"),
        (GOOD | {"field_error": None}, 1, "poor. To get a more accurate"),
        ({"horizon": 5}, 20, "runs.training"),
        ({"horizon": 5}, 1, "training.iterations"),
        (GOOD | {"kick_error": 0.4, "worst_kick_error": 1}, 1, "kicks.training"),
        (GOOD | {"kick_error": 0.05, "worst_kick_error": 0.9}, 1, "kicks.training"),
        (GOOD | {"coverage": 0.4}, 1, "runs.validation"),
        (GOOD | FAMILY | {"coverage": 0.4}, 1, "sampling.validation"),
        (CHAOS | {"valid_time_train": 137}, 1, "runs.settle"),
        (CHAOS | {"bounded_fraction": 0.5}, 1, "training.stray_penalty"),
    ],
)
def test_a_poor_model_is_told_what_to_change(ours, validation, setting):
    assert setting in text(ours, validation) and setting not in text(GOOD)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "and 4.3 % on held-out runs. The target is met."),
        ({"field_error": 0.041}, "but 4.3 % on held-out runs. The held-out runs miss the target"),
        ({"field_error": 0.041, "ending": "stalled"}, "on it. The rounds ended because the last"),
        ({"field_error": 0.01, "reached": False, "ending": "stalled"}, "limited by a lack of data"),
    ],
)
def test_the_target_counts_as_met_only_if_held_out_runs_meet_it(changes, words):
    found = text(GOOD, accuracy=ROUNDS | changes)
    assert words in found and ("is met" in found) == (not changes)


def test_a_flow_that_is_unsteady_on_one_mesh_only_says_so_first():
    check = {"unsteady_on": "coarse", "errors": {}, "resolution": 1, "is_subdivided": True}
    assert text(GOOD, check=check).startswith("The flow is unsteady on this mesh, but")


def test_every_metric_has_a_name_in_words(tiny):
    metrics = json.loads((tiny / "results/tiny/metrics.json").read_text())
    keys = [key for part in metrics.values() for key in part if not isinstance(part[key], dict)] + [
        "wins_to_20",
        *CHAOS,
    ]
    assert [key for key in keys if "_" in in_words(key) or in_words(key) == key] == []
