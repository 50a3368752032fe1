"""The curve that the flags --curve and --ufr describe."""

import re
from pathlib import Path
from typing import Annotated, Any

import pymc_tsm as tsm
from pymc_tsm.cli.common import saved_fit, text_option
from pymc_tsm.data.errors import DataError, NoTableError

Curve = Annotated[
    Path | None,
    text_option("Zero rates to fit: a file by maturity, a panel's last date, or a fit to bonds."),
]
Column = Annotated[str | None, text_option("The heading of the rates, if --curve has several.")]
CurveSheet = Annotated[str | None, text_option("The sheet of --curve, in a workbook.")]
CurveUnits = Annotated[str | None, text_option("The rates' unit: percent, decimal or bp.")]
CurveMaturityUnit = Annotated[str | None, text_option("days, months or years, for bare numbers.")]
CurveCompounding = Annotated[
    str | None, text_option("That of --curve and --ufr. EIOPA's is annual. [default: continuous]")
]
Ufr = Annotated[
    float | None, text_option("Extend --curve by Smith-Wilson to this forward rate, in percent.")
]
LastLiquidPoint = Annotated[str | None, text_option("The longest rate that --ufr keeps, as 20y.")]
ConvergencePoint = Annotated[str | None, text_option("Where forward rates are to reach --ufr.")]
Alpha = Annotated[float | None, text_option("The speed of convergence. [default: EIOPA's rule]")]

_ARGUMENTS = re.compile(r" (column|sheet|units|maturity_unit)=")


def _rates(path: Path, column: Any, sheet: Any, units: Any, maturity_unit: Any) -> Any:
    """Return a file's rates in percent a year, by years."""
    from pymc_tsm.data.tables.one_curve import read_curve
    from pymc_tsm.data.units import could_be_decimal, percent_factor

    try:
        rates = read_curve(path, column, maturity_unit, sheet) * percent_factor(units)
    except NoTableError:
        if column is not None:
            raise
        panel = tsm.read_yields(path, units=units, maturity_unit=maturity_unit, sheet=sheet)
        rates, units = panel.frame.iloc[-1].dropna(), "percent"
    if units is None and could_be_decimal(rates.dropna().to_numpy()):
        raise DataError('The rates may be decimals. Give units="decimal" or units="percent".')
    rates.attrs["units"] = "percent"
    return rates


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
    from pymc_tsm.data.compounding import by_maturity, to_continuous

    try:
        rates = _rates(path, **reading)
    except DataError as error:
        text = _ARGUMENTS.sub(lambda name: f" --curve-{name[1].replace('_', '-')}=", str(error))
        raise DataError(f"--curve {path}: {text}") from None
    if extension:
        return tsm.SmithWilson(rates, **extension, compounding=compounding or "continuous")
    conventions = by_maturity(compounding, rates.index.to_numpy(float))
    rates.iloc[:] = list(map(to_continuous, rates, rates.index, conventions))
    return rates
