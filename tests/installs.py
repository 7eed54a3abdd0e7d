"""The package as users install it, in a new virtual environment."""

import os
import sys

from support import ROOT, copy_package, run

UV = [sys.executable, "-m", "uv", "--quiet"]
PINNED = ["--constraints", ROOT / "envs/constraints.txt"]


def make_repository(folder):
    """A git repository of the working tree."""
    source = copy_package(folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run(["git", *command], source)
    return source


def build_wheel(source):
    run([*UV, "build", "--wheel", "--python", sys.executable], source)
    return next(source.glob("dist/*.whl"))


def install(folder, requirement, options=PINNED):
    """The environment variables that use a new virtual environment."""
    run([*UV, "venv", "--python", sys.executable, folder])
    run([*UV, "pip", "install", "--python", folder, *options, requirement])
    return {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}
