"""How the rounds of a case with an accuracy are planned, without any simulation."""

import numpy as np
import pytest
from support import TINY

from cdrom import CdromError
from cdrom.datasets.adaptive import errors_near, least_certain
from cdrom.workflow.layout import Layout
from cdrom.workflow.loading import resolve
from cdrom.workflow.planning import MOST_ROUNDS, reviewed
from cdrom.workflow.plans import Plan, Review, Round

FLOW = {"mesh": TINY["mesh"], "flow": TINY["flow"]}
CASE = resolve("wake", FLOW | {"accuracy": {"field_error": 0.02}})


def after(*results, case=CASE, has_time=True):
    """The review after rounds with these errors, each of which has one large source."""
    review = Review([], Plan())
    for error, source in results:
        parts = dict.fromkeys(["modes", "decoder", "dynamics", "data"], error / 4) | {source: error}
        rounds = [*review.rounds, Round(review.next, 24, 96, error, error / 10, parts)]
        review = reviewed(rounds, review.next.applied_to(case), [127, 127], has_time)
    return review


@pytest.mark.parametrize(
    ("source", "settings", "added", "closure", "has_new_modes"),
    [
        ("modes", {"decoder": {"modes": 256}}, {}, "kept", True),
        ("decoder", {"decoder": {"widths": [128] * 3, "iterations": 4000}}, {}, "kept", False),
        ("dynamics", {"training": {"iterations": 320}}, {}, "continued", False),
        ("data", {"training": {"iterations": 240}}, {"training": 64}, "continued", True),
    ],
)
def test_each_source_has_its_remedy(source, settings, added, closure, has_new_modes):
    plan = after((0.1, source)).next
    assert plan == Plan(plan.change, settings, added, closure, False, has_new_modes)


def test_changes_add_up_and_kicks_keep_their_share():
    plan = after((0.2, "data"), (0.1, "modes"), (0.05, "data")).next
    assert plan.added == {"training": 128, "training_kicks": 32}
    assert plan.settings == {"training": {"iterations": 360}, "decoder": {"modes": 256}}


def test_a_small_gain_enlarges_the_model():
    wider, higher = (after((0.1, s), (0.085, s)).next for s in ("dynamics", "decoder"))
    assert wider.applied_to(CASE).closure.corrector == [191, 191] and not wider.has_new_coordinates
    assert higher.applied_to(CASE).rom.run_modes == 29 and higher.has_new_coordinates
    assert wider.closure == higher.closure == "new"


@pytest.mark.parametrize(
    ("errors", "has_time", "ending", "best"),
    [
        ([0.017], False, "reached", 1),
        ([0.019], True, None, 1),  # this is too close to the target to be sure
        ([0.023, 0.019], True, "reached", 2),  # but that is not worth a larger model
        ([0.1, 0.095], True, "stalled", 2),
        ([0.1, 0.05, 0.2], True, "stalled", 2),
        ([0.1], False, "minutes", 1),
        (10 * 0.5 ** np.arange(MOST_ROUNDS), True, "limit", MOST_ROUNDS),
    ],
)
def test_when_the_rounds_end(tmp_path, errors, has_time, ending, best):
    review = after(*((float(each), "data") for each in errors), has_time=has_time)
    assert (review.ending, review.best, review.next is None) == (ending, best, bool(ending))
    review.write(tmp_path / "review.json")
    assert Review.read(tmp_path / "review.json") == review


@pytest.mark.parametrize(
    ("error", "points", "best"), [(0.105, ["p9"], 2), (0.105, [], 1), (0.115, ["p9"], 1)]
)
def test_more_points_win_if_the_validation_runs_cannot_tell(error, points, best):
    rounds = [
        Round(Plan(), 24, 96, 0.1, 0.01, {}),
        Round(Plan(points=points), 24, 99, error, 1, {}),
    ]
    assert Review(rounds, ending="stalled").best == best


def test_new_points_have_stalled_only_after_two_rounds_without_a_gain():
    first = Round(Plan(), 24, 96, 0.1, 0.01, {"data": 0.1})
    later = Round(Plan(points=["p9"]), 24, 99, 0.1, 0.01, {"data": 0.1})
    plan = reviewed([first, later], CASE, [127, 127], True, ["p10"]).next
    assert plan.points == ["p10"] and plan.closure == "continued"
    assert reviewed([first, later, later], CASE, [127, 127], True, ["p10"]).ending == "stalled"


def test_the_final_files_are_those_of_the_best_round():
    results = [(0.2, "data"), (0.1, "dynamics"), (0.05, "data"), (0.06, "data")]
    layout = Layout("w", CASE, None, lambda number: after(*results[:number]))
    files = {
        key: path for key, (path,) in (layout.of_kept_round() | layout.earlier_model()).items()
    }
    assert files["earlier"] == "results/w/rounds/3/model.h5"
    assert files["remainder"] == "results/w/rounds/2/remainder.h5"
    assert files["rom"] == "results/w/rounds/1/rom.h5"
    folders = [path.split("/")[-2] for path in layout.training_data()["training"]]
    assert folders == ["flow", "flow", "2", "2"]
    assert not {"test", "test_kicks", "long"} & layout.training_data().keys()


def test_new_starts_fill_gaps_and_favour_large_errors():
    rng = np.random.default_rng(0)
    starts, candidates = rng.uniform(-1, 1, (2, 200, 2))
    expected = errors_near(candidates, starts, np.where(starts[:, 0] > 0, 0.1, 0.01))
    chosen = least_certain(candidates, starts, expected, 40)
    assert len(set(chosen)) == 40 and np.mean(candidates[chosen, 0] > 0) > 0.85
    starts = starts[starts[:, 1] < 0]
    chosen = least_certain(candidates, starts, np.ones(len(candidates)), 20)
    assert np.mean(candidates[chosen, 1] > 0) > 0.85


def test_only_a_case_with_an_accuracy_gets_other_defaults():
    assert resolve("wake", FLOW).rom.run_modes == 0 < CASE.rom.run_modes
    own = resolve("wake", FLOW | {"accuracy": {"field_error": 0.1}, "rom": {"run_modes": 2}})
    assert own.rom.run_modes == 2
    for name, entry in (("pinball", {}), ("mine", {"extends": "pinball_rich"})):
        case = resolve(name, entry | {"accuracy": {"valid_time": 30}})
        assert case.rom.modes == 10 and case.closure.memory is None and case.runs.training == 16
    assert not resolve(
        "wake", CASE.model_dump(exclude_unset=True) | {"goal": "base_flow"}
    ).has_rounds


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"accuracy": {}}, "give either field_error"),
        ({"accuracy": {"field_error": 0.1, "valid_time": 3}}, "give either field_error"),
        ({"accuracy": {"field_error": 2}}, "accuracy.field_error: should be a fraction"),
        ({"accuracy": {"valid_time": 500}}, "should be under 125"),
        ({"accuracy": 0.02}, "should name its target"),
        ({"accuracy": {"field_error": 0.1}, "runs": {"validation": 0}}, "runs.validation"),
        ({"accuracy": {"field_error": 0.1}, "runs": {"settle": 9}}, "leave runs.settle out"),
    ],
)
def test_a_faulty_accuracy_is_refused(changes, words):
    with pytest.raises(CdromError, match=words):
        resolve("wake", FLOW | changes)
