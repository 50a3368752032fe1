"""The curve that the flags --curve and --ufr describe."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pymc_tsm as tsm
from pymc_tsm._backend.checks import one_of, warn_caller
from pymc_tsm.cli.common import saved_fit, text_option
from pymc_tsm.data.errors import DataError, NoTableError, without_advice

Curve = Annotated[
    Path | None,
    text_option("Zero rates to fit: a file by maturity, a panel's last date, or a fit to bonds."),
]
Column = Annotated[str | None, text_option("The heading of the rates, if --curve has several.")]
CurveSheet = Annotated[str | None, text_option("The sheet of --curve, in a workbook.")]
CurveUnits = Annotated[str | None, text_option("The rates' unit: percent, decimal or bp.")]
CurveMaturityUnit = Annotated[str | None, text_option("days, months or years, for bare numbers.")]
CurveCompounding = Annotated[
    str | None,
    text_option("That of --curve and --ufr, as annual. [default: as stated, or continuous]"),
]
Ufr = Annotated[
    float | None, text_option("Extend --curve by Smith-Wilson to this forward rate, in percent.")
]
LastLiquidPoint = Annotated[str | None, text_option("The longest rate that --ufr keeps, as 20y.")]
ConvergencePoint = Annotated[str | None, text_option("Where forward rates are to reach --ufr.")]
Alpha = Annotated[float | None, text_option("The speed of convergence. [default: EIOPA's rule]")]

_ARGUMENTS = re.compile(r" (column|sheet|units|maturity_unit|compounding)=")
# The reader of panels has arguments for which this command has no flags.
_WITHOUT_FLAGS = "quote", "columns", "dayfirst", "encoding", "check_units", "frequency"
_PLAIN_FILE = (
    "To settle how the file is read, save its zero rates in a column beside the maturities."
)


def _with_flags(path: Path, message: object) -> str:
    """Return a reader's message with this command's flags in place of its arguments."""
    if (text := without_advice(message, _WITHOUT_FLAGS)) != str(message):
        text = f"{text} {_PLAIN_FILE}"
    text = _ARGUMENTS.sub(lambda name: f" --curve-{name[1].replace('_', '-')}=", text)
    return f"--curve {path}: {text}"


def _last_date(path: Path, compounding: str | None, column: str | None, **reading: Any) -> Any:
    """Return a panel's last zero yields, in the user's compounding if that is periodic."""
    from pymc_tsm.data.compounding import PERIODS, from_continuous
    from pymc_tsm.data.tables.yield_files import find_yields

    sheet, unit = reading["sheet"], reading["maturity_unit"]
    # A first look finds the last date, so that no fault on an earlier one can stop the reading.
    found = find_yields(path, None, sheet, None, quote=None, unit=unit, dayfirst=None)[0]
    rows = found.frame.dropna(how="all").sort_index()
    *earlier, last = (row.dropna() for _, row in rows.tail(2).iterrows())
    # With one date any frequency serves, so the file's dates need not be regular.
    reading |= {"start": last.name, "freq": "monthly", "screen": "off"}
    rates = tsm.read_yields(path, compounding=compounding, **reading).frame.iloc[-1].dropna()
    if column is not None:
        raise DataError("This is a panel, whose last date gives the curve. Leave out column=.")
    if earlier and last.index.max() < earlier[0].index.max():
        warn_caller(
            f"On its last date, {rates.name:%Y-%m-%d}, the panel ends at {rates.index[-1]:g} "
            f"years, and the date before at {earlier[0].index.max():g}. Complete or delete that "
            "row."
        )
    # The UFR shares this compounding, so a Smith-Wilson curve needs the rates in it too.
    if compounding in PERIODS:
        rates = from_continuous(rates, 1 / PERIODS[compounding])
    else:
        compounding = "continuous"
    rates.attrs = {"units": "percent", "compounding": compounding}
    return rates


def _rates(path: Path, compounding: str | None, reading: dict[str, Any]) -> Any:
    """Return a file's rates in percent a year, by years, with their ``compounding`` attribute."""
    from pymc_tsm.data.tables.one_curve import read_curve

    errors = []
    for read in (read_curve, _last_date, partial(read_curve, across=True)):
        try:
            return read(path, compounding=compounding, **reading)
        except NoTableError as error:
            errors.append(error)
    raise errors[0]


def _bond_fit(path: Path) -> Any:
    from pymc_tsm.models.capabilities import HasBonds

    fit = tsm.load(saved_fit(path / "posterior.nc" if path.is_dir() else path))
    if not isinstance(fit[0], HasBonds):
        raise ValueError(f"--curve {path} is a fit to a panel. Give a fit to bonds, or zero rates.")
    return fit


def starting_curve(
    path: Path | None, compounding: str | None, reading: dict[str, Any], extension: dict[str, Any]
) -> Any:
    """Return what `scenarios` takes as its curve, given options of `_rates` and `SmithWilson`."""
    extension = {name: value for name, value in extension.items() if value is not None}
    has_options = bool(compounding or extension or any(reading.values()))
    if path is None or path.is_dir() or path.suffix.lower() == ".nc":
        if has_options:
            raise ValueError(
                "--ufr and the other flags of a curve describe a file of zero rates. Give one as "
                "--curve, or leave them out."
            )
        return path and _bond_fit(path)
    if extension and not {"ufr", "last_liquid_point"} <= set(extension):
        raise ValueError("A Smith-Wilson curve needs both --ufr and --last-liquid-point.")
    from pymc_tsm.data.compounding import PERIODS, by_maturity, to_continuous

    if extension and compounding:
        one_of("With --ufr, --curve-compounding", compounding, ("continuous", *PERIODS))
    try:
        with warnings.catch_warnings(record=True) as caught:
            rates = _rates(path, compounding, reading)
    except DataError as error:
        raise DataError(_with_flags(path, error)) from None
    for each in caught:
        warn_caller(_with_flags(path, each.message))
    if not (compounding := rates.attrs["compounding"]) and "eiopa" in path.name.lower():
        warn_caller(
            f"EIOPA compounds annually, but {path.name} was taken as continuously compounded. Say "
            "which applies with --curve-compounding."
        )
    if extension:
        return tsm.SmithWilson(rates, **extension, compounding=compounding or "continuous")
    conventions = by_maturity(compounding, rates.index.to_numpy(float))
    rates.iloc[:] = list(map(to_continuous, rates, rates.index, conventions))
    return rates


def described(path: Path | None, column: str | None, curve: Any) -> str:
    """Return how a result of `starting_curve` was read and is extended, for a report."""
    if path is None:
        return "The model's own"
    name, flat = f"{path.name} {column or ''}".strip(), "and a flat forward rate after that"
    if isinstance(curve, tuple):
        bonds = f"a fit to the bonds of {curve[0].bonds.settlement:%Y-%m-%d}"
        return f"{path}: {bonds} to {curve[0].longest:.3g} years, {flat}"
    if isinstance(curve, tsm.SmithWilson):
        return (
            f"{name}, with {curve.compounding} compounding, to {curve.last_liquid_point:g} years, "
            f"and by Smith-Wilson after that: UFR {curve.ufr:g}%, alpha {curve.alpha:.6g}"
        )
    compounding, last = curve.attrs["compounding"] or "continuous", curve.dropna().index.max()
    return f"{name}, with {compounding} compounding, to {last:g} years, {flat}"
