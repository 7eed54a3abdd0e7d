"""The `cdrom` command. Each subcommand imports what it needs, so that all start quickly."""

import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from ..core.errors import CdromError, complain, explain

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_HERE = Path(__file__).resolve().parent
Columns = Annotated[
    str | None, Option(help="The coordinates, by name or by index from 0: 1,2,9. Column 0 is time.")
]
Parameters = Annotated[
    list[str] | None, Option("--parameter", metavar="NAME=VALUE", help="Such as reynolds=100.")
]


def main() -> None:
    handler, log = logging.StreamHandler(), logging.getLogger("cdrom")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: _warn(str(message))
    try:
        app()
    except Exception as error:
        if (message := explain(error)) is None:
            raise
        complain(message)
        sys.exit(1)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    """Reduced models of flows, with a continuous-memory closure."""
    if version:
        print(f"cdrom {__version__}")
        raise typer.Exit


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def run(context: typer.Context, case_file: Path) -> None:
    """Build the cases of a file into ./results. Further arguments go to Snakemake."""
    from .loading import load_cases

    load_cases([case_file], {})
    arguments = list(context.args)
    for index, flag in enumerate(arguments[:-1]):
        shipped = _HERE / "profiles" / arguments[index + 1]
        if flag in ("--profile", "--workflow-profile") and not Path(arguments[index + 1]).exists():
            arguments[index + 1] = str(shipped) if shipped.is_dir() else arguments[index + 1]
    if "--workflow-profile" not in arguments:
        profile = "default" if "--profile" in arguments else "local"
        arguments = ["--workflow-profile", str(_HERE / "profiles" / profile), *arguments]
    # Snakemake keeps only the last --config, and cannot read every encoding of a --configfile.
    own = [f"casefile={case_file.resolve()}"]
    flags = [index for index, flag in enumerate(arguments) if flag in ("--config", "-C")]
    end = flags[-1] + 1 if flags else [*arguments, "--"].index("--")
    arguments[end:end] = own if flags else ["--config", *own]
    snakefile = str(_HERE.parent / "Snakefile")
    os.execv(
        sys.executable, [sys.executable, "-Pm", "snakemake", "--snakefile", snakefile, *arguments]
    )


@app.command()
def fit(
    trajectories: Annotated[list[Path], Argument(help="Tables with time in the first column.")],
    operators: Annotated[
        Path | None, Option(help="A file with L, Q and perhaps C. Inferred if left out.")
    ] = None,
    columns: Columns = None,
    out: Annotated[Path, Option(help="The model to write.")] = Path("model.h5"),
    settings: Annotated[
        Path | None, Option(help="A YAML file with the sections closure and training.")
    ] = None,
    parameter: Parameters = None,
    threads: Annotated[int, Option(min=1, help="They change the time, not the result.")] = 2,
) -> None:
    """Train a closure on trajectories of your own."""
    from ..closure import fitting
    from ..core.tables import read_trajectory
    from .user_files import check_output, read_operators, read_sections

    check_output(out, [*trajectories, operators, settings])
    runs = [read_trajectory(path, columns) for path in trajectories]
    given = read_operators(operators, _parse(parameter)) if operators else None
    sections: dict[str, Any] = read_sections(settings) if settings else {}
    fitting.fit(runs, given, threads=threads, **sections).save(out)
    print(f"wrote {out}")


@app.command()
def predict(
    model: Path,
    history: Annotated[Path, Option(help="A table. The forecast continues from its last row.")],
    duration: Annotated[float | None, Option(help="How far to forecast.")] = None,
    columns: Columns = None,
    out: Annotated[Path, Option(help="The table to write.")] = Path("forecast.csv"),
    spacing: Annotated[
        float | None, Option(help="Of the rows; the training data's by default.")
    ] = None,
    at: Annotated[
        str | None, Option(help="Times to forecast at, in place of a duration: 41,42.5")
    ] = None,
    parameter: Parameters = None,
    integrator: Annotated[str | None, Option(help="rk4, rk45 or semi_implicit.")] = None,
    safeguard: Annotated[bool, Option(help="Keep the forecast bounded.")] = True,
    fields: Annotated[
        Path | None, Option(help="An .xdmf file of the velocity, for ParaView.")
    ] = None,
) -> None:
    """Forecast from a model and a history."""
    from ..analysis import paraview
    from ..closure import storage
    from ..closure.model import Model
    from ..core.tables import read_trajectory, write_table
    from .user_files import check_output

    for path in filter(None, [out, fields]):
        check_output(path, [model, history])
    stored = storage.read(model)
    forecast = Model(stored).predict(
        *read_trajectory(history, columns, stored.model.rank),
        duration,
        at=None if at is None else [_number(word, "--at") for word in at.split(",")],
        spacing=spacing,
        parameters=_parse(parameter),
        integrator=integrator,
        safeguard=safeguard,
    )
    if fields:
        paraview.write_forecast(fields, stored.basis, forecast.times, forecast.coordinates)
    coordinates = {f"a{index}": values for index, values in enumerate(forecast.coordinates.T, 1)}
    write_table(out, {"t": forecast.times} | coordinates | forecast.outputs)
    for warning in forecast.warnings:
        _warn(warning)
    print(f"wrote {out}")


@app.command()
def info(file: Path) -> None:
    """Describe any file that cdrom wrote."""
    from .describe import describe

    print(describe(file))


@app.command()
def doctor() -> None:
    """Check MPI, the compiler, gmsh and the GPU."""
    from .doctor import examine

    if not examine():
        raise typer.Exit(1)


@app.command()
def init(case_file: Annotated[Path, Argument()] = Path("case.yaml")) -> None:
    """Write a commented case file to start from."""
    from ..core.files import write_file

    if case_file.exists():
        raise CdromError(f"{case_file} exists already: give another name")
    write_file(case_file, (_HERE / "template.yaml").read_bytes())
    print(f"wrote {case_file}. Edit it, then: cdrom run {case_file}")


def _parse(assignments: list[str] | None) -> dict[str, float]:
    pairs = [assignment.partition("=") for assignment in assignments or ()]
    return {name.strip(): _number(value, f"--parameter {name}=VALUE") for name, _, value in pairs}


def _number(word: str, option: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise CdromError(f"{option}: '{word}' is not a number") from None


def _warn(message: str) -> None:
    print(f"cdrom: warning: {message}", file=sys.stderr)
