import re
from typing import get_args

import pytest
import yaml
from dry_runs import dry_run
from support import CONTROLLED, TINY, assert_clear_failure, build, write_case

from cdrom.core.errors import CdromError
from cdrom.workflow.defaults import frame_stride, size_unit, time_unit, transient_time, with_times
from cdrom.workflow.loading import BUILT_IN, load_cases, merge, resolve
from cdrom.workflow.reference import PAGE, SECTIONS, reference, regenerated
from cdrom.workflow.stage_table import selected

CASE = "cases:\n  wake:  # é\n    extends: cylinder\n    training: {learning_rate: 1e-3, seed: 4}\n"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow": {"reynold": 3}}, "cases.x.flow: unknown key 'reynold' .did you mean 'reynolds'"),
        (
            {"flow": {"reynolds": -5}},
            "cases.x.flow.reynolds: should be a number greater than 0, not -5",
        ),
        ({"flow": {"reynolds": "1,5"}}, "flow.reynolds.*valid number"),
        ({"flow": {"reynolds": float("nan")}}, "flow.reynolds.*finite"),
        ({"flow": {"reynolds": [50, 50]}}, "repeats"),
        ({"flow": 3}, "flow: should be a mapping"),
        ({"rom": {"modes": 100}}, "rom.modes: 100 modes are more than the snapshots hold .80."),
        ({"rom": {"modes": 2.5}}, "whole number"),
        ({"rom": {"modes": True}}, "not a switch"),
        ({"extends": "cylindre"}, "did you mean 'cylinder'"),
        ({"mesh": {"file": "/no/such.msh"}}, "does not exist"),
        ({"flow": {"boundaries": {"a": "wal"}}}, "boundaries.a.type: should be 'inflow'"),
        ({"flow": {"boundaries": {"a": "inflow"}}}, "needs a velocity"),
        ({"flow": {"boundaries": {"a": {"type": "slip", "velocity": [1, 0]}}}}, "does not apply"),
        (
            {"flow": {"boundaries": {"a": {"type": "wall", "signal": {"period": 1}}}}},
            "varies in time",
        ),
        ({"flow": {"body_force": ["sin(4 y)", 0]}}, r"body_force.0: the formula 'sin\(4 y\)'"),
        ({"flow": {"body_force": ["max(0", "y)", 0]}}, "Put quotes round a formula"),
        ({"flow": {"drag_direction": [0, 0]}}, "drag_direction: should be a vector"),
        (
            {"flow": {"boundaries": {"a": {"type": "periodic", "partner": 2}, 2: "wall"}}},
            "'2' is the periodic partner of 'a'",
        ),
        ({"mesh": {"file": "m.msh", "resolution": 1.5}}, "should be a whole number"),
        ({"mesh": {"surfaces": "fluid"}}, "go with mesh.file"),
        ({"training": {"gradient": "compiled", "integrator": "rk45"}}, "cannot go through"),
        ({"closure": {"memory": 2}}, "cannot hold the 3 coordinates"),
        ({"runs": {"history": 14}}, "longer than runs.history"),
        ({"runs": {"test": 0, "long": 0}}, "nothing is held out"),
        ({"snapshots": {"spacing": 1e-9}}, "raise snapshots.spacing"),
        ({"rom": {"run_modes": 9}, "closure": {"memory": 9}}, "cannot hold the 12 coordinates"),
        ({"kicks": {"strength": [0, 1]}}, "kicks.strength.0: should be greater than 0"),
        ({"goal": "control"}, "needs at least one of flow.inputs"),
        ({"flow": {"inputs": {"b": {"range": [0, 1]}}}}, "inputs.b acts on nothing"),
        ({"flow": {"inputs": {"b": {"range": [1, 0]}}}}, r"should be \[lowest, highest\]"),
        ({"flow": {"inputs": {"b": {"range": [0, 1], "rest": 2}}}}, "within the range"),
        ({"flow": {"boundaries": {"a": {"type": "jet", "input": "b"}}}}, "flow.inputs has no 'b'"),
        ({"flow": {"boundaries": {"a": {"type": "wall", "input": "b"}}}}, "multiplies the motion"),
        ({"flow": {"sensors": {"s": {"quantity": "u"}}}}, "give at"),
        ({"control": {"cost": {"drag": 0, "mean_lift": 0}}}, "give a weight"),
        (merge(CONTROLLED, {"runs": {"training": 0}}), "raise runs.training"),
        (merge(CONTROLLED, {"control": {"duration": 1}}), "at least 30 samples"),
    ],
)
def test_each_fault_gets_one_line(changes, message):
    with pytest.raises(CdromError, match=message) as error:
        resolve("x", merge(TINY, changes))
    assert "\n" not in str(error.value)


def test_through_snakemake_that_line_is_all_there_is(tmp_path):
    result = build(tmp_path, "--cores", "1", changes={"flow": {"reynolds": -5}}, check=False)
    assert_clear_failure(result, "cases.tiny.flow.reynolds")
    assert len([line for line in result.stdout.splitlines() if "profile" not in line]) == 1


@pytest.mark.parametrize(
    "content",
    [CASE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")]
    + [CASE.replace("\n", "\r\n").encode(), CASE.replace("    ", "\xa0" * 4).encode()],
)
def test_case_files_as_editors_save_them(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content)
    training = load_cases([tmp_path / "c.yaml"], {})["wake"].training
    assert (training.learning_rate, training.seed) == (0.001, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "    training: {}\n", "line 5: the key 'training' appears twice"),
        (CASE.replace("    ", "\t"), "line 3.*not tabs"),
        (CASE.replace("wake", "../up"), "becomes a folder"),
        ("flow: {reynolds: 3}\n", "goes under cases"),
        ("# nothing\n", "should hold a mapping"),
    ],
)
def test_faulty_case_files(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(CdromError, match=message):
        load_cases([tmp_path / "c.yaml"], {})


def test_inheritance_relative_paths_and_strings_from_the_command_line(tmp_path):
    (tmp_path / "m.msh").write_text("$MeshFormat")
    entry = {"extends": "cylinder", "mesh": {"file": "m.msh"}, "flow": {"boundaries": {3: "wall"}}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"cases": {"a": entry}}))
    strings = {"rom": {"modes": "8", "shift_mode": "false"}, "flow": {"reference_length": "0.5"}}
    case = load_cases([tmp_path / "c.yaml"], {"cases": {"a": strings}})["a"]
    assert case.mesh.file == str(tmp_path / "m.msh") and case.mesh.geometry is None
    assert list(case.flow.boundaries) == ["3"] and case.flow.reynolds == [100]
    assert (case.rom.modes, case.rom.shift_mode, case.reference) == (8, False, {})
    assert with_times(case, case.flow.time_unit).runs.duration == 30
    assert resolve("cylinder", {"training": {"seed": 5}}).flow == resolve("cylinder", {}).flow


def test_defaults_follow_the_flow_and_keep_the_reference_scales_where_they_fit():
    assert time_unit(1, [0.15 + 0.87j]) == time_unit(1, [0.01 + 0j, -0.1 + 9j]) == 1
    assert time_unit(1, [0.5 + 0j, 0.4 + 10.4j]) == pytest.approx(0.08)
    assert time_unit(1e-3, [400 + 10400j]) == pytest.approx(0.08e-3)
    assert (size_unit(1, 1.2), size_unit(1, 0.03)) == (1, 0.02)
    assert [transient_time(1, growth) for growth in (0.15, 0.05, 1e-4, 0)] == [160, 320, 1000, 160]
    short = resolve("x", {"extends": "cylinder", "runs": {"duration": 5}})  # T may well be 0.1
    assert with_times(short, 0.1).runs.history == 0.8


def test_a_config_file_builds_its_cases_alone_and_the_targets_exist(tmp_path):
    def cases(*targets):
        return set(re.findall(r"results/(\w+)/", dry_run(tmp_path, *targets))) - {"logs", "timings"}

    write_case(tmp_path)
    assert cases() == {"tiny"}
    assert cases("paper") == {"cylinder", "pinball", "ks"}
    assert "cavity" in cases("validation")
    assert cases("compare", *BUILT_IN) == {"tiny", *BUILT_IN}


def test_the_page_of_settings_is_up_to_date():
    assert PAGE.read_text() == regenerated(), "run python -m cdrom.workflow.reference"


def test_every_setting_is_listed_exactly_once():
    sections, expected = dict(SECTIONS.values()), []
    for section, common in sections.items():
        assert set(common.split()) - {"*"} <= set(section.model_fields)
        for key, field in section.model_fields.items():
            is_derived = key in ("formulas", "numbers")  # the loader refuses these in a case file
            if not (is_derived or {field.annotation, *get_args(field.annotation)} & set(sections)):
                assert field.description, f"{section.__name__}.{key} has no docstring"
            expected += [key] if field.description else []
    listed = re.findall(r"^\| \**`(\w+)`\** \|", reference(), re.M)
    assert sorted(listed) == sorted(expected)


@pytest.mark.parametrize(
    ("changes", "counts"),
    [
        ({}, (32, 16, 16)),
        ({"runs": {"training": 0}}, (0, 0, 16)),
        ({"kicks": {"training": 0}, "runs": {"test": 40}}, (0, 0, 64)),
        ({"runs": {"settle": 5}, "kicks": {"test": 3}}, (32, 0, 3)),
    ],
)
def test_the_number_of_kicks_follows_that_of_runs(changes, counts):
    kicks = resolve("x", {"extends": "cylinder"} | changes).kicks
    assert (kicks.training, kicks.validation, kicks.test) == counts


@pytest.mark.parametrize(
    ("changes", "inherited"),
    [
        ({"mesh": {"resolution": 2}, "training": {"seed": 1}}, True),
        ({"mesh": {"geometry": {"x": [-5, 40]}}}, False),
        ({"flow": {"reference_speed": 10}}, False),
        ({"rom": {"modes": 60}}, False),
    ],
)
def test_what_is_tuned_for_a_flow_stays_with_it(changes, inherited):
    for case in (
        resolve("x", {"extends": "cylinder_rich"} | changes),
        resolve("cylinder", changes),
    ):
        tuned = (case.kicks.region, case.closure.memory, case.training.step)
        assert [value is not None for value in tuned] == [inherited] * 3


@pytest.mark.parametrize(
    ("reused", "message"), [(("b", "a"), "in its turn"), (("b", "cylindre"), "did you mean")]
)
def test_a_case_to_reuse_must_exist_and_not_lead_back(reused, message):
    cases = {name: TINY | {"reuse": other} for name, other in zip("ab", reused)}
    with pytest.raises(CdromError, match=message):
        load_cases([], {"cases": cases})


def test_another_flow_inherits_no_runs_in_the_time_unit_of_the_pinball():
    quick = {"settle": 2.4, "duration": 18, "spacing": 0.0012}
    case = resolve(
        "x", {"extends": "pinball", "flow": {"reference_speed": 100}, "snapshots": quick}
    )
    assert (case.runs.training, case.runs.settle, case.runs.history) == (0, 0, 0.08)
    assert frame_stride(case.snapshots) == 4
    assert resolve("pinball_rich", {}).runs.training == 16


def test_a_stage_cannot_read_a_setting_that_it_did_not_declare():
    whole = resolve("cylinder", {})
    case = with_times(whole.restricted(selected(whole, "flow.reynolds runs.history ks.nu")), 2)
    assert (case.flow.reynolds, case.runs.history, case.ks) == ([100], 16, None)
    for read in (lambda: case.runs.duration, lambda: case.rom, lambda: case.flow.time_unit):
        with pytest.raises(LookupError, match=r"not declared in workflow/stage_table\.py"):
            read()
    assert whole.rom.modes == 2
