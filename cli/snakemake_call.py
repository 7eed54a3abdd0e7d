"""Implement `cdrom run`, which passes a case file to Snakemake."""

import getpass
import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

from ..core.caches import cache_home
from ..core.sources import ROOT
from ..workflow.preflight import PLAN_FILE
from .supervision import supervise

_PROFILES = ROOT / "workflow" / "profiles"


def run_snakemake(case_file: Path, arguments: Sequence[str], is_shown: bool) -> NoReturn:
    """Run the workflow for a case file, and exit. `is_shown` keeps Snakemake's own output."""
    if not find_spec("snakemake"):
        raise ModuleNotFoundError(name="snakemake")
    _stand_in_for_an_account()
    command = [sys.executable, "-Pm", "snakemake", "--snakefile", str(ROOT / "Snakefile")]
    command += _with_case_file(_with_profile(_spaced(arguments)), case_file)
    if is_shown or "--verbose" in arguments:
        os.execve(sys.executable, command, os.environ | {PLAN_FILE: os.devnull})
    sys.exit(supervise(command))


def _stand_in_for_an_account() -> None:
    """Give Snakemake a user name, a home and a writable cache, which a container may lack."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = str(os.getuid())
    if folder := cache_home():
        os.environ["XDG_CACHE_HOME"] = str(folder)
        try:
            Path.home()
        except RuntimeError:
            os.environ["HOME"] = str(folder)


def _spaced(given: Sequence[str]) -> list[str]:
    """Split `--flag=value` into two arguments, for the flags that name a profile."""
    joined = ("--profile=", "--workflow-profile=")
    parts = (each.split("=", 1) if each.startswith(joined) else [each] for each in given)
    return [part for each in parts for part in each]


def _with_profile(given: Sequence[str]) -> list[str]:
    """Replace the names of the package's profiles by their paths. The default is `local`."""
    arguments = list(given)
    for index, (flag, name) in enumerate(pairwise(given), start=1):
        names_a_profile = flag in ("--profile", "--workflow-profile")
        if names_a_profile and not Path(name).exists() and (_PROFILES / name).is_dir():
            arguments[index] = str(_PROFILES / name)
    if "--workflow-profile" in arguments:
        return arguments
    profile = "default" if "--profile" in arguments else "local"
    return ["--workflow-profile", str(_PROFILES / profile), *arguments]


def _with_case_file(arguments: list[str], case_file: Path) -> list[str]:
    """Add the case file to the last `--config`, which is the only one that Snakemake keeps.

    `--configfile` is not used, because Snakemake cannot read every encoding.
    """
    settings = [f"casefile={case_file.resolve()}"]
    flags = [i for i, flag in enumerate(arguments) if flag.split("=")[0] in ("--config", "-C")]
    if flags and "=" not in arguments[flags[-1]]:
        return [*arguments[: flags[-1] + 1], *settings, *arguments[flags[-1] + 1 :]]
    if flags:  # the joined form takes one setting alone, so a target may follow it
        settings.append(arguments[flags[-1]].split("=", 1)[1])
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return [*arguments[:end], "--config", *settings, *arguments[end:]]
