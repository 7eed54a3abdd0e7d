"""The `cdrom` command. Each subcommand imports what it needs, so that all start quickly."""

import logging
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from ..core.errors import CdromError, complain, explain

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Columns = Annotated[
    str | None,
    Option(help="Take these columns as the coordinates, by name or by index from 0: 1,2,9."),
]
Time = Annotated[str | None, Option(metavar="COLUMN", help="Take this column as the time.")]
Step = Annotated[
    float | None, Option(help="Use this time between samples, instead of the times in the file.")
]
Start = Annotated[float | None, Option(help="Leave out the data before this time.")]
End = Annotated[float | None, Option(help="Leave out the data after this time.")]
Field = Annotated[str | None, Option(help="Read this field of the snapshots, such as U or u,v.")]
Modes = Annotated[
    float | None, Option(help="Keep this many POD modes, or this share of the energy (0.99).")
]
Parameters = Annotated[
    list[str] | None,
    Option("--parameter", metavar="NAME=VALUE", help="Set a parameter, such as reynolds=100."),
]


def main() -> None:
    """Run the command, and report an expected error in one line instead of a traceback."""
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
    """Build reduced models of flows, with a continuous-memory closure."""
    if version:
        print(f"cdrom {__version__}")
        raise typer.Exit


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def run(
    context: typer.Context,
    case_file: Path,
    estimate: Annotated[
        bool, Option("--estimate", help="Print the expected CPU time, memory and disk, and stop.")
    ] = False,
    show_snakemake: Annotated[
        bool, Option("--show-snakemake", help="Show Snakemake's output instead of the progress.")
    ] = False,
) -> None:
    """Build the cases of a file into ./results. Further arguments go to Snakemake."""
    from ..workflow.loading import load_cases
    from .estimates import estimates
    from .snakemake_call import run_snakemake

    cases = load_cases([case_file], {})  # our messages about a fault are clearer than Snakemake's
    if estimate:
        print(estimates(cases, context.args))
    else:
        run_snakemake(case_file, context.args, show_snakemake)


@app.command()
def fit(
    trajectories: Annotated[
        list[Path], Argument(help="Read these tables or sources of snapshots.")
    ],
    operators: Annotated[
        Path | None,
        Option(
            help="Read L, and optionally Q and C, from this file. By default they are inferred."
        ),
    ] = None,
    columns: Columns = None,
    out: Annotated[Path, Option(help="Write the model to this file.")] = Path("model.h5"),
    settings: Annotated[
        Path | None,
        Option(help="Read the sections closure, training and decoder from this YAML file."),
    ] = None,
    parameter: Parameters = None,
    threads: Annotated[
        int, Option(min=1, max=4096, help="Use this many threads. The result is the same.")
    ] = 2,
    time: Time = None,
    dt: Step = None,
    start: Start = None,
    end: End = None,
    field: Field = None,
    modes: Modes = None,
    report: Annotated[
        Path | None, Option(help="Write an HTML report on the model's accuracy.")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMNS|TABLES",
            help="Take these columns as control inputs. For snapshots, read the inputs from one "
            "table for all sources, or from one for each: a.csv,b.csv.",
        ),
    ] = None,
    conditions: Annotated[
        Path | None,
        Option(help="Read the parameters from this table, which has a row for each source."),
    ] = None,
) -> None:
    """Fit a model to your own trajectories or snapshots, and report its accuracy."""
    from ..readers.snapshots.sources import holds_snapshots
    from . import arguments, fitting, outputs

    tables = arguments.listed_files(inputs or [])
    sources = [*arguments.with_their_files(trajectories), operators, settings, conditions, *tables]
    outputs.check({"--out": (out, outputs.MODEL), "--report": (report, outputs.REPORT)}, sources)
    arguments.check_modes(modes)
    if conditions:
        for_one = {"--operators": operators, "--parameter": parameter or None}
        reason = "is for one value of the parameters, and --conditions gives one for each source"
        arguments.refuse_unused(for_one, reason)
    if not operators:
        arguments.refuse_unused({"--parameter": parameter or None}, "is only for --operators")
    timing = arguments.timing(time, dt, start, end)
    sections = arguments.settings_sections(settings) if settings else {}
    if out.suffix.lower() in (".csv", ".npz", ".mat", ".xlsx", ".json"):
        _warn(f"a model is an HDF5 file, whatever the suffix of {out}")
    if field or modes is not None or any(map(holds_snapshots, trajectories)):
        for_tables = {"--operators": operators, "--columns": columns}
        arguments.refuse_unused(for_tables, "is for tables of coordinates, and not for snapshots")
        fitted = fitting.fit_snapshots(
            trajectories, field, modes, timing, sections, threads, out, tables, conditions
        )
    else:
        values = arguments.parameter_values(parameter)
        given = arguments.operators_at(operators, values) if operators else None
        driving = ",".join(inputs or ())
        fitted = fitting.fit_tables(
            trajectories, columns, timing, given, sections, threads, driving, conditions
        )
    fitted[0].write(out)
    if report:
        fitting.write_report(report, out.name, fitted)
    print(textwrap.fill(fitted[0].skill["verdict"], 80))
    print(f"wrote {out}" + (f" and {report}" if report else ""))


@app.command()
def predict(
    model: Path,
    history: Annotated[
        Path | None, Option(help="Continue from the end of this table or these snapshots.")
    ] = None,
    duration: Annotated[float | None, Option(help="Forecast for this length of time.")] = None,
    columns: Columns = None,
    out: Annotated[Path, Option(help="Write this table. Its suffix selects the format.")] = Path(
        "forecast.csv"
    ),
    spacing: Annotated[
        float | None,
        Option(help="Use this time between rows. By default it is that of the training data."),
    ] = None,
    at: Annotated[
        str | None, Option(help="Forecast at these times, instead of for a duration: 41,42.5")
    ] = None,
    parameter: Parameters = None,
    integrator: Annotated[
        str | None, Option(help="Integrate with rk4, rk45 or semi_implicit.")
    ] = None,
    safeguard: Annotated[bool, Option(help="Keep the forecast bounded.")] = True,
    fields: Annotated[
        Path | None,
        Option(help="Write the velocity and the pressure to an .xdmf (for ParaView) or an .npz."),
    ] = None,
    time: Time = None,
    dt: Step = None,
    start: Start = None,
    end: End = None,
    field: Field = None,
    named: Annotated[
        bool, Option("--named", help="Use the model's column names instead of a1, a2.")
    ] = False,
    inputs: Annotated[
        Path | None,
        Option(
            help="Read the inputs from this table, which must cover the history and the forecast."
        ),
    ] = None,
    sensors: Annotated[
        Path | None, Option(help="Start from this table of sensor readings, instead of a history.")
    ] = None,
    noise: Annotated[
        float | None,
        Option(
            help="The standard deviation of the noise in snapshots on other points than the "
            "model's. By default it is estimated."
        ),
    ] = None,
) -> None:
    """Forecast from a model and a history."""
    from ..closure.model.model import Model
    from ..closure.model.model_file import ModelFile
    from ..core.wording import assignments
    from ..reports import field_files, table_files
    from . import outputs
    from .arguments import number, parameter_values, refuse_unused, timing, with_their_files
    from .histories import Measurements, read_history, read_inputs, read_sensors

    if not (source := history or sensors) or (history and sensors):
        raise CdromError("give either --history or --sensors")
    if sensors:
        refuse_unused({"--field": field}, "is for a history of snapshots, and not for --sensors")
    if at is not None:
        refuse_unused({"--spacing": spacing}, "is for --duration, and not for --at")
    table_files.check_table_name(out)
    stored, clock = ModelFile.read(model), timing(time, dt, start, end)
    names = [*stored.names, *stored.outputs.names] if named else []
    results = {
        "--out": (out, outputs.forecast_table(names)),
        "--fields": (fields, outputs.FIELDS),
        "the data of --fields": (fields and field_files.beside(fields), outputs.FIELD_DATA),
    }
    outputs.check(results, [model, inputs, *with_their_files([source])])
    with warnings.catch_warnings(record=True) as caught:
        past = (
            read_sensors(source, stored, columns, clock)
            if sensors
            else read_history(source, stored, columns, field, clock)
        )
    for each in caught:
        _warn(str(each.message))
    times = None if at is None else [number(word, "--at") for word in at.split(",")]
    values = parameter_values(parameter)
    driven = read_inputs(inputs, stored, past, clock) if inputs else None
    if isinstance(past, Measurements):
        for_histories = {"--integrator": integrator, "--no-safeguard": None if safeguard else True}
        refuse_unused(for_histories, "is not for snapshots on other points than the model's")
        followed = Model(stored).assimilate(
            past.times, past.values, past.points, noise=noise, parameters=values, inputs=driven
        )
        forecast = followed.predict(duration, at=times, spacing=spacing, inputs=driven)
        if estimates := {n: v for n, v in followed.parameters.items() if n not in values}:
            print(f"the filter estimates {assignments(estimates)}")
        values = followed.parameters
    else:
        refuse_unused({"--noise": noise}, "is for snapshots on other points than the model's")
        forecast = Model(stored).predict(
            past.times,
            None if sensors else past.values,
            duration,
            at=times,
            spacing=spacing,
            parameters=values,
            integrator=integrator,
            safeguard=safeguard,
            inputs=driven,
            sensors=past.values if sensors else None,
        )
    if fields:
        in_shape = stored.require_fields().at(values)
        field_files.write_fields(fields, in_shape, forecast.times, forecast.field)
    table_files.save_table(out, table_files.forecast_columns(forecast, stored.names, named))
    for warning in forecast.warnings:
        _warn(warning)
    print(f"wrote {out}" + (f" and {fields}" if fields else ""))
    if (known := stored.error_bars or stored.error_curves) and not (caught or forecast.warnings):
        last = forecast.expected_error[-1]
        print(
            f"the expected error at the end is {last:.2g}, which is {2 * last / known.size:.1%} of "
            "the fluctuation of the coordinates. It is calibrated to hold for nine in ten "
            "forecasts of the validation data"
        )


@app.command()
def sweep(
    model: Path,
    parameter: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="Give a parameter one value, a list such as 90,100, or a range such as 0:40:21.",
        ),
    ] = None,
    out: Annotated[Path, Option(help="Write this table, and a .png plot beside it.")] = Path(
        "sweep.csv"
    ),
) -> None:
    """Run a model to its settled state at each combination of values, and tabulate its forces."""
    from .sweeping import run_sweep

    print(f"wrote {out} and {run_sweep(model, parameter or [], out)}")


@app.command()
def export(
    model: Path,
    out: Annotated[Path, Option(help="Write this C file, and its header beside it.")] = Path(
        "model.c"
    ),
) -> None:
    """Write a model, its estimator and its feedback controller as C99 with no dependencies."""
    from ..closure.export.c_code import c_code
    from ..closure.model.model_file import ModelFile
    from ..core.files import write_files
    from . import outputs

    if out.suffix.lower() != ".c":
        raise CdromError(f"--out should end in .c, as in {out.stem or 'model'}.c")
    header = out.with_suffix(".h")
    outputs.check({"--out": (out, outputs.C_CODE), "its header": (header, outputs.C_CODE)}, [model])
    write_files(dict(zip((out, header), c_code(ModelFile.read(model), out.stem))))
    print(f"wrote {out} and {header}")


@app.command()
def info(
    file: Path, time: Time = None, dt: Step = None, field: Field = None, modes: Modes = None
) -> None:
    """Describe any file that cdrom reads or writes. With --modes, give the singular values."""
    from .arguments import check_modes, timing
    from .describe import describe

    check_modes(modes)
    print(describe(file, timing(time, dt, None, None), field, modes))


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

    if case_file.exists() or case_file.is_symlink():
        raise CdromError(f"{case_file} exists already: give another name")
    write_file(case_file, Path(__file__).with_name("template.yaml").read_bytes())
    print(f"wrote {case_file}. Edit it, then: cdrom run {case_file}")


def _warn(message: str) -> None:
    print(f"cdrom: warning: {message}", file=sys.stderr)
