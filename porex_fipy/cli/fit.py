"""`porex fit`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from porex_fipy.errors import InputError
from porex_fipy.runtime.console import option, progress_bar
from porex_fipy.typing import Json

if TYPE_CHECKING:
    from porex_fipy.case.case import Case

Texts = list[str] | None  # of a flag that may be repeated


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="CASE [TABLE]...",
            help="A case, and its tables unless it names them. Each further .toml is another experiment.",
        ),
    ],
    vary: Annotated[Texts, option("KEY", "A key to fit, such as bed.porosity. Repeat it for more.")] = None,
    vary_each: Annotated[Texts, option("KEY", "A key to fit for each experiment on its own.")] = None,
    start: Annotated[Texts, option("KEY=VALUE", "Start from this, not from the case's value.")] = None,
    bounds: Annotated[Texts, option("KEY=LOW:HIGH", "Keep a key in a range. One end may be empty.")] = None,
    total: Annotated[Texts, option("KEY+KEY[=VALUE]", "Fit these keys with their sum held fixed.")] = None,
    error: Annotated[
        Texts, option("VALUE", 'The error in tables without one: "5 %", "2 mg/L", "0.5 g".')
    ] = None,
    restarts: Annotated[int | None, option("N", "Other starts to try. [default: some, if in doubt]")] = None,
    jobs: Annotated[int | None, option("N", "Runs at a time. [default: one per core]")] = None,
    out: Annotated[Path | None, option("DIR", "The folder for the results. [default: out/CASE-fit]")] = None,
    column: Annotated[Texts, option("ROLE=HEADING", "The heading or number of a column.")] = None,
    unit: Annotated[Texts, option("ROLE=UNIT", "The unit of a column.")] = None,
    where: Annotated[Texts, option("HEADING=VALUE", "Keep only the rows with this value.")] = None,
    sheet: Annotated[str | None, option("NAME", "The name or number of a workbook's sheet.")] = None,
    encoding: Annotated[str | None, option("NAME", "The table's encoding, such as cp1250.")] = None,
    decimal: Annotated[str | None, option("point|comma", "The table's decimal mark.")] = None,
    below_limit: Annotated[str | None, option("skip|zero|half", "What to do with <LOD.")] = None,
    missing: Annotated[Texts, option("CODE", 'A code for no value, such as -9999, or "none".')] = None,
    time_zero: Annotated[
        str | None, option("WHEN", 'When the run began: "first", a note or a time. Or "first drip".')
    ] = None,
    baseline: Annotated[str | None, option("VALUE", 'Subtract this: "first" or a quantity.')] = None,
    density: Annotated[str | None, option("VALUE", "The liquid's, for tables by mass.")] = None,
    c0: Annotated[Texts, option("SOLUTE=VALUE", "The C0 of C/C0. [default: inlet or initial]")] = None,
    pore_water: Annotated[
        str | None, option("mobile|total|SHARE", "What a pore volume counts. [default: mobile]")
    ] = None,
    position: Annotated[
        str | None, option("DEPTH", "Where the samples were taken, if not the outlet.")
    ] = None,
    point: Annotated[str | None, option("NAME", "On a mesh: the one of run.points sampled.")] = None,
    resident: Annotated[bool, typer.Option("--resident", help="At depth: pore liquid, not flux.")] = False,
    time: Annotated[
        str | None, option("WHEN", 'When a profile over depth was taken: "5 d", "0.8 PV". [default: the end]')
    ] = None,
    content: Annotated[
        str | None, option("liquid|total|sorbed|POOL", "What a profile is of. [default: by its heading]")
    ] = None,
    label: Annotated[str | None, option("TEXT", "The table's name in the legend.")] = None,
) -> None:
    """Fit keys of a case to measurements, and report their uncertainties."""
    flags = dict(locals())
    with progress_bar("Fitting", foreseeable=False) as progress:
        progress.say("setting up")
        from porex_fipy.files.tables.measurements import Measurements
        from porex_fipy.studies.fit import fitter
        from porex_fipy.studies.fit.experiment import Experiment
        from porex_fipy.studies.fit.files import fill_folder, fit_folder
        from porex_fipy.studies.fit.parameters import varied_keys

        kept: dict[str, list[str]] = {}
        for heading, value in pairs("--where", where):
            kept.setdefault(heading, []).append(value)
        # Each key of a table of measurements is a flag.
        options = {key: flags.get(key) for key in Measurements.model_fields} | {
            "columns": dict(pairs("--column", column)),
            "units": dict(pairs("--unit", unit)),
            "where": kept,
            "c0": dict(pairs("--c0", c0)),
        }
        cases = _cases(files, {key: value for key, value in options.items() if value})
        named, out = fitter.named_cases(cases), out or Path("out", f"{files[0].stem}-fit")
        with warnings.catch_warnings(action="ignore"):  # the tables have their say in the fit
            experiments = [Experiment(name, case, error or ()) for name, case in named.items()]
        varied_keys(experiments, vary or (), vary_each or ())  # bad input is named before a file in the way
        with fit_folder(named, sum(len(each.samples) for each in experiments), out) as staging:
            fitted = fitter.fit(
                cases,
                vary=vary or (),
                vary_each=vary_each or (),
                start=dict(pairs("--start", start)),
                bounds={key: _range(key, text) for key, text in pairs("--bounds", bounds)},
                total=total or (),
                error=error or (),
                restarts=restarts,
                jobs=jobs,
                progress=progress,
                status=progress.say,
            )
            progress.say("writing the results")
            fill_folder(fitted, staging, out)
    print(f"{fitted}\n\nResults are in {out}")


def pairs(flag: str, texts: Texts) -> list[tuple[str, str]]:
    found = []
    for text in texts or ():
        name, equals, value = text.rpartition("=") if flag == "--where" else text.partition("=")
        if not (equals and name.strip() and value.strip()):
            raise InputError(f"{flag} {text}: write it as NAME=VALUE, in quotes if it has spaces")
        found.append((name.strip(), value.strip()))
    return found


def _range(key: str, text: str) -> tuple[str | None, str | None]:
    from porex_fipy.studies.keys import with_shared_unit

    if text.count(":") != 1:
        raise InputError(f'--bounds {key}={text}: write the range as LOW:HIGH, such as "0.1:2 1/s" or "1:"')
    low, high = with_shared_unit(text.split(":"))
    return low or None, high or None


def _cases(files: list[Path], options: Json) -> list[Case]:
    """Each case with the tables that follow it, or else its own, under the flags' options."""
    from porex_fipy.case.case import load_case
    from porex_fipy.files.tables.measurements import Measurements

    groups: list[list[Path]] = []
    for file in files:
        if not groups or file.suffix.lower() == ".toml":
            groups.append([])
        groups[-1].append(file)
    cases = []
    for case_file, *tables in groups:
        case = load_case(case_file)
        named = {table.file.resolve(): table for table in case.measurements}
        listed = [named.get(file.resolve()) or Measurements(file=file) for file in tables]
        sources = []
        for source in listed or case.measurements:
            keys = {key: getattr(source, key) for key in source.model_fields_set}
            for key, value in options.items():
                keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
            sources.append(Measurements(**keys))
        cases.append(case.changed({"measurements": sources}))
    return cases
