"""The `cdrom` command. Each subcommand imports what it needs, so that all start quickly."""

import logging
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from ..core.errors import CdromError, complain, explain

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Columns = Annotated[
    str | None, Option(help="The coordinates, by name or by index from 0: 1,2,9. Column 0 is time.")
]
Parameters = Annotated[
    list[str] | None, Option("--parameter", metavar="NAME=VALUE", help="Such as reynolds=100.")
]


def main() -> None:
    log = logging.getLogger("cdrom")
    log.addHandler(logging.StreamHandler())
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
    from ..workflow.loading import load_cases
    from .snakemake_call import become_snakemake

    load_cases([case_file], {})  # our messages about a faulty file are clearer than Snakemake's
    become_snakemake(case_file, context.args)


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
    from ..readers.tables import read_trajectory
    from .arguments import check_output, operators_at, parameter_values, settings_sections

    check_output(out, [*trajectories, operators, settings])
    runs = [read_trajectory(path, columns) for path in trajectories]
    given = operators_at(operators, parameter_values(parameter)) if operators else None
    sections: dict[str, Any] = settings_sections(settings) if settings else {}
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
        Path | None, Option(help="Velocity and pressure: an .xdmf for ParaView, or an .npz.")
    ] = None,
) -> None:
    """Forecast from a model and a history."""
    from ..analysis.field_files import write_fields
    from ..closure.model.model import Model
    from ..closure.model.model_file import ModelFile
    from ..core.files import write_table
    from ..readers.tables import read_trajectory
    from .arguments import check_output, number, parameter_values

    for path in filter(None, [out, fields]):
        check_output(path, [model, history])
    if fields and fields.resolve() == out.resolve():
        raise CdromError(f"--out and --fields both name {out}: give each a file of its own")
    stored = ModelFile.read(model)
    forecast = Model(stored).predict(
        *read_trajectory(history, columns, stored.dynamics.rank),
        duration,
        at=None if at is None else [number(word, "--at") for word in at.split(",")],
        spacing=spacing,
        parameters=parameter_values(parameter),
        integrator=integrator,
        safeguard=safeguard,
    )
    if fields:
        write_fields(fields, stored.fields, forecast.times, forecast.field)
    coordinates = {f"a{index}": values for index, values in enumerate(forecast.coordinates.T, 1)}
    write_table(out, {"t": forecast.times} | coordinates | forecast.outputs)
    for warning in forecast.warnings:
        _warn(warning)
    print(f"wrote {out}" + (f" and {fields}" if fields else ""))
    if stored.trust:
        last = forecast.expected_error[-1]
        print(f"nine such forecasts in ten end within {last:.2g} of the true coordinates")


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
    write_file(case_file, Path(__file__).with_name("template.yaml").read_bytes())
    print(f"wrote {case_file}. Edit it, then: cdrom run {case_file}")


def _warn(message: str) -> None:
    print(f"cdrom: warning: {message}", file=sys.stderr)
