"""The command that writes a scenario set and its validation report."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from pymc_tsm._backend.checks import one_of
from pymc_tsm.cli import common
from pymc_tsm.cli import starting_curve as given
from pymc_tsm.cli.common import text_option
from pymc_tsm.cli.compare import executor_at
from pymc_tsm.cli.panel import Saved, loaded_panel_fit, saved_file

_SUFFIXES = {"csv": ".csv", "parquet": ".parquet", "netcdf": ".nc"}
_MEASURES = "risk-neutral", "real-world", "physical"
_WORDING = {
    "use tsm.SmithWilson": "give zero rates as --curve, with --ufr",
    " curve=": " --curve",
    "tsm.update": "pymc-tsm update",
}


def _destination(out: Path | None, kind: str | None) -> tuple[Path | None, tuple[str, ...]]:
    """Return the folder, and the names of the paths' file and of the two that validate it."""
    suffix = kind and _SUFFIXES[one_of("--format", kind.lower(), _SUFFIXES)]
    name = Path("scenarios").with_suffix(suffix or ".csv")
    if out is not None and out.suffix[1:2].isalpha() and not out.is_dir():
        if out.suffix.lower() not in _SUFFIXES.values():
            raise ValueError(
                f"Cannot write a {out.suffix} file. End --out in .csv, .parquet or .nc, or give a "
                "folder without a suffix."
            )
        if suffix and suffix != out.suffix.lower():
            raise ValueError(f"--out names a {out.suffix} file, but --format is {kind}. Drop one.")
        out, name = out.parent, Path(out.name)
    if name.suffix.lower() == ".parquet" and find_spec("pyarrow") is None:
        raise ImportError('Parquet needs PyArrow: pip install "pymc-tsm[parquet]". Or write .nc.')
    return out, (name.name, f"{name}.validation.html", f"{name}.validation.csv")


def scenarios(
    saved: Saved,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", help="A .csv, .parquet or .nc file, or a folder. [default: in results/]"
        ),
    ] = None,
    format: Annotated[str | None, text_option("csv, parquet or netcdf. [default: csv]")] = None,
    overwrite: common.Overwrite = False,
    paths: Annotated[int, typer.Option(min=1, help="Number of paths.")] = 1000,
    horizon: Annotated[int, typer.Option(min=1, help="Periods that a path lasts.")] = 120,
    step: Annotated[int, typer.Option(min=1, help="Periods between the rows written.")] = 1,
    today: Annotated[bool, typer.Option(help="Start each path's rows with horizon 0.")] = False,
    measure: Annotated[str, typer.Option(help="risk-neutral or real-world.")] = "risk-neutral",
    maturities: Annotated[str | None, text_option("As 1y,10y. [default: the fit's]")] = None,
    curve: given.Curve = None,
    curve_column: given.Column = None,
    curve_sheet: given.CurveSheet = None,
    curve_units: given.CurveUnits = None,
    curve_maturity_unit: given.CurveMaturityUnit = None,
    curve_compounding: given.CurveCompounding = None,
    ufr: given.Ufr = None,
    last_liquid_point: given.LastLiquidPoint = None,
    convergence_point: given.ConvergencePoint = None,
    alpha: given.Alpha = None,
    antithetic: Annotated[bool, typer.Option(help="Make pairs with opposite shocks.")] = True,
    stratified: Annotated[bool, typer.Option(help="Spread Gaussian deflators evenly.")] = True,
    parameter_uncertainty: Annotated[
        bool, typer.Option(help="Follow posterior draws, and not their mean.")
    ] = True,
    draws: Annotated[int | None, text_option("Posterior draws to use. [default: 200]")] = None,
    calibration_paths: Annotated[
        int | None, text_option("Paths that calibrate a floor's shift. [default: 8 times --paths]")
    ] = None,
    seed: common.Seed = 1,
    cores: Annotated[int, typer.Option(min=1, help="Local processes.")] = 1,
    scheduler: Annotated[str | None, text_option("A Dask scheduler, as tcp://host:8786.")] = None,
    progress: common.Progress = True,
    strict: Annotated[
        bool,
        typer.Option(help="Exit with 3 if the martingale test or the fit's convergence fails."),
    ] = False,
) -> None:
    """Write paths of yields, short rates and deflators from a saved fit, and test their prices."""
    with common.plain_messages(_WORDING) as cautions:
        folder, files = _destination(out, format)
        if today and files[0].lower().endswith(".nc"):
            raise ValueError(
                "--today is for CSV and Parquet. Leave it out: NetCDF has today's rates as "
                "initial_yields and initial_short_rate."
            )
        common.check_out(folder, overwrite, files)
        measure = one_of("--measure", measure.lower().replace("_", "-"), _MEASURES)
        path = saved_file(saved)
        if folder and (target := folder / files[0]).exists():
            for read in filter(None, (path, curve)):
                if read.exists() and target.samefile(read):
                    raise ValueError(f"--out would replace its input {read}. Choose another.")
        reading = {"column": curve_column, "sheet": curve_sheet, "units": curve_units}
        extension = {"ufr": ufr, "last_liquid_point": last_liquid_point, "alpha": alpha}
        start = given.starting_curve(
            curve, curve_compounding, reading | {"maturity_unit": curve_maturity_unit},
            extension | {"convergence_point": convergence_point},
        )  # fmt: skip
        from pymc_tsm.cli.scenario_results import run_scenarios

        source = given.described(curve, curve_column, start)
        with executor_at(scheduler, cores) as executor:
            run_scenarios(
                *loaded_panel_fit(path),
                common.results_folder(folder, "scenarios", overwrite, files),
                (folder or Path("results")) / files[0], source, cautions, progress, strict, today,
                horizon=horizon, paths=paths, measure=measure.replace("-", "_"), curve=start,
                maturities=maturities and maturities.split(","), step=step, antithetic=antithetic,
                stratified=stratified, parameter_uncertainty=parameter_uncertainty, draws=draws,
                calibration_paths=calibration_paths, random_seed=seed, executor=executor,
                chunk_size=None,
            )  # fmt: skip
