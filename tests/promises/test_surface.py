"""Programs written against a release keep working: the code, held against surface.yaml."""

import inspect
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml
from dry_runs import dry_run
from format_1 import write_model
from support import ROOT

import cdrom
from cdrom.cli.main import app
from cdrom.workflow.config import Case
from cdrom.workflow.loading import resolve

RELEASED = yaml.safe_load(Path(__file__).with_name("surface.yaml").read_text())


def breaks(released, function):
    """The ways in which a call that suits the released signature could fail or change."""
    scope = {}
    exec(f"def released{released}: ...", scope)
    old = inspect.signature(scope["released"]).parameters
    new = inspect.signature(function).parameters
    found = [f"{n} is required" for n, p in new.items() if n not in old and p.default is p.empty]
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        by_place = was.kind != was.KEYWORD_ONLY
        if now is None or now.kind == now.POSITIONAL_ONLY:
            found.append(f"{name} is gone")
        elif by_place and (now.kind != was.kind or list(new).index(name) != place):
            found.append(f"{name} has moved")
        elif was.default is not was.empty and now.default != was.default:
            found.append(f"{name} has another default")
    return found


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=3: 0, ["b has moved", "c has another default"]),
        (lambda a, b=1, *, d: 0, ["d is required", "c is gone"]),
    ],
)
def test_a_break_is_told_from_an_addition(function, expected):
    assert breaks("(a, b=1, *, c=2)", function) == expected


@pytest.mark.parametrize(("name", "signature"), RELEASED["functions"].items())
def test_functions(name, signature):
    function = cdrom
    for part in name.split("."):
        function = getattr(function, part)
    assert breaks(signature, function) == []


def test_attributes(tmp_path):
    model = cdrom.load(write_model(tmp_path / "model.h5"))
    owners = {
        "cdrom": cdrom,
        "model": model,
        "forecast": model.predict([0], [[1, 0]], 1, parameters={"reynolds": 100}),
        "pod": cdrom.pod(np.eye(4), 2),
    }
    for owner, names in RELEASED["attributes"].items():
        assert [name for name in names if not hasattr(owners[owner], name)] == []
    assert isinstance(owners["forecast"], cdrom.Forecast) and isinstance(model, cdrom.Model)
    assert issubclass(cdrom.CdromError, ValueError)


@pytest.mark.parametrize(("name", "released"), RELEASED["commands"].items())
def test_commands(name, released):
    group = typer.main.get_command(app)
    command = group if name == "cdrom" else group.commands[name]
    words = {word: each for each in command.params for word in each.opts + each.secondary_opts}
    for word, default in released.items():
        assert str(words[word].default) == str(default), word
    assert {word for word, each in words.items() if each.required} <= released.keys()
    old, new = ([word for word in each if word[0] != "-"] for each in (released, words))
    assert new[: len(old)] == old


def keys_and_choices(schema, node, path):
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].split("/")[-1]]
    yield path
    yield from (f"{path}={choice}" for choice in node.get("enum", []))
    children = [(path, each) for each in node.get("anyOf", [])]
    children += [(f"{path}.{key}", each) for key, each in node.get("properties", {}).items()]
    if isinstance(named := node.get("additionalProperties"), dict):
        children.append((f"{path}.*", named))
    for child_path, child in children:
        yield from keys_and_choices(schema, child, child_path)


def test_settings():
    schema = Case.model_json_schema()
    known = {path.lstrip(".") for path in keys_and_choices(schema, schema, "")}
    released = {
        f"{section}.{key}".lstrip(".")
        for section, keys in RELEASED["settings"].items()
        for key in keys.split()
    }
    assert released - known == set()


@pytest.mark.parametrize("name", RELEASED["cases"])
def test_cases_can_be_extended(name):
    assert resolve("mine", {"extends": name}).snapshots == resolve(name, {}).snapshots


def test_profiles_and_extras():
    assert set(RELEASED["profiles"]) <= {path.name for path in (ROOT / "profiles").iterdir()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(RELEASED["extras"]) <= project["optional-dependencies"].keys()


def test_targets_rules_and_files(tmp_path):
    files = [f"results/{name}" for name in RELEASED["files"].split()]
    plan = dry_run(tmp_path, *RELEASED["targets"], *files)
    planned = set(re.findall(r"^(?:local)?rule (\w+):", plan, re.MULTILINE))
    assert {*RELEASED["targets"], *RELEASED["rules"].split()} - planned == set()
