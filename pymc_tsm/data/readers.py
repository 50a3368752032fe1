"""Reading yields or bonds from a file."""

from collections.abc import Iterable, Sequence
from typing import Any

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.bonds.files import bond_cells, bonds_by_date
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.data.bonds.table import Where
from pymc_tsm.data.compounding import Compounding
from pymc_tsm.data.errors import printable
from pymc_tsm.data.io.sheets import SheetChoice, Source
from pymc_tsm.data.par import check_quote
from pymc_tsm.data.tables.columns import ColumnChoice
from pymc_tsm.data.tables.indexation import common_indexation
from pymc_tsm.data.tables.quoting import averaging, common_compounding
from pymc_tsm.data.tables.yield_files import (
    common_frame,
    common_quote,
    common_units,
    find_yields,
)
from pymc_tsm.data.yields import Yields


def read_yields(
    source: Source | Sequence[Source],
    *,
    maturities: Iterable[float | str] | None = None,
    start: Any = None,
    end: Any = None,
    freq: str | None = None,
    quote: str | None = None,
    units: str | None = None,
    maturity_unit: str | None = None,
    sheet: SheetChoice = None,
    columns: ColumnChoice | Sequence[ColumnChoice] = None,
    dayfirst: bool | None = None,
    frequency: int | None = None,
    compounding: Compounding = None,
    encoding: str | None = None,
    check_units: bool = True,
    screen: str = "warn",
) -> Yields:
    """Read yields from CSV, other text or a workbook, as a publisher or a spreadsheet wrote them.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame, or a list of these to join
        A table with a row for each date, or for each date and maturity. It may have titles and
        notes. Columns that are not yields are left out, with a warning.
    quote : {"zero", "par"}, optional
        "zero" takes the numbers as zero-coupon yields, and "par" converts them. By default they
        are converted, with a warning, if the source is known to be par.
    compounding : str or mapping, optional
        How the numbers are quoted, as `Yields` takes it: for example "annual", "semiannual" or
        ``{"3m": "discount"}``. By default the file's words or its publisher's codes tell, or else
        zero yields are "continuous", which converts nothing.
    units : {"percent", "decimal", "bp"}, optional
        By default the headings tell, or else it is percent, or an error if they may be decimals.
    sheet : str, int or a list of these, optional
        A workbook's sheet, by name or by its place from 0. It is needed if several hold yields,
        except in the Bank of England's workbooks, where the default is the spot curve.
    columns : str, list of str or mapping, optional
        The headings to read, which may be patterns such as ``"US*"``. A mapping also gives their
        maturities, as ``{"GB3": "3m"}``. A list of mappings has one for each source.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. It is needed only if no date in the table tells.
    encoding : str, optional
        A text file's encoding, if the guess garbles its headings.
    maturities, start, end : optional
        The maturities to keep, as years or labels such as ``"3m"``, and the first and last dates.
    freq : {"daily", "weekly", "monthly", "quarterly", "semiannual", "annual"}, optional
        Keep each such period's last observation. By default the dates give the period.
    maturity_unit : {"years", "months", "weeks", "days"}, optional
        The unit of headings that are bare numbers. It is needed if they may not be years.
    frequency : {1, 2, 4, 12}, optional
        The coupons a year of par bonds. By default the compounding tells, or else it is 2.
    check_units : bool, default True
        Whether to refuse yields that are not credible in their unit.
    screen : {"warn", "missing", "raise", "off"}, default "warn"
        What to do about spikes, zeros that stand for missing, changes of unit, prices in place of
        yields and stray dates: name them in a warning, treat them as missing, refuse, or not look.

    Returns
    -------
    yields : Yields
        In percent a year, by maturity in years. Printing it shows what was inferred, and
        its ``is_real`` whether the source says that the yields are real or nominal.

    Raises
    ------
    DataError
        If a file is unreadable, ambiguous or over the limits.

    Examples
    --------
    >>> yields.frame.set_axis(yields.labels, axis=1).to_csv("yields.csv")
    >>> tsm.read_yields("yields.csv", maturities=["1y", "10y"], start="1985").labels
    ['1y', '10y']
    """
    check_quote("zero" if quote is None else quote, frequency)
    found = find_yields(
        source, columns, sheet, encoding, quote=quote, unit=maturity_unit, dayfirst=dayfirst
    )
    notes = [note for each in found for note in each.notes]
    kind, doubts = common_quote(found, quote)
    if units is None and (units := common_units(found)) not in (None, "percent"):
        notes.append(f"units read as {units}")
    if quote is None and any("" in each.kinds for each in found):
        notes.append("taken as zero-coupon")
    settled = common_compounding(found, kind, compounding, units)
    averaged, notice = averaging(found)
    notes, doubts = [*notes, *settled.notes, *averaged], [*doubts, *settled.doubts, *notice]
    indexed, notice = common_indexation(c.indexation for each in found for c in each.columns)
    notes, doubts = [*indexed, *notes], [*notice, *doubts]
    yields = Yields(
        common_frame(settled.found), maturities=maturities, start=start, end=end,
        freq=freq, units=units, maturity_unit="years", check_units=check_units, quote=kind,
        frequency=frequency, compounding=settled.compounding, screen=screen,
    )  # fmt: skip
    doubts = [doubt for each in found for doubt in each.doubts] + doubts
    for doubt in dict.fromkeys(doubts):
        warn_caller(printable(doubt))
    notes = [*dict.fromkeys(map(printable, notes)), *yields.notes]
    return Yields.trusted(yields.frame, yields.calendar, notes)


def read_bonds(
    source: Source | Sequence[Source],
    *,
    settlement: Any = None,
    frequency: int | str | None = None,
    sheet: SheetChoice = None,
    encoding: str | None = None,
    **options: Any,
) -> Bonds:
    """Read one day's bond prices from CSV, other text or a workbook.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame, or a list of these to join
        A header such as ``maturity,coupon,clean_price``, and then a row for each bond.
    settlement : str or date, optional
        The day on which the prices are paid. If the table has several, this chooses one. By
        default it is the table's date, or the later day to which the accrued interest runs.
    frequency : {1, 2, 4, 12}, optional
        Coupons a year. By default the accrued interest tells, or else it is 2, with a warning.
    sheet, encoding : optional
        A workbook's sheet, by name or by its place from 0, and a text file's encoding.
    **options
        Passed to `Bonds`: ``price``, ``quote``, ``where``, ``day_count``, ``end_of_month``,
        ``face``, ``units`` and ``dayfirst``.

    Returns
    -------
    bonds : Bonds
        With prices per 100 of face.

    Raises
    ------
    DataError
        If the file is unreadable or ambiguous, a bond has matured, or a price is not credible.

    Examples
    --------
    >>> tsm.datasets.simulated_bonds().frame.to_csv("bonds.csv")
    >>> bonds = tsm.read_bonds("bonds.csv", settlement="2025-06-30")
    """
    cells = bond_cells(source, sheet, encoding)
    return Bonds(cells, settlement=settlement, frequency=frequency, **options)


def read_bond_history(
    source: Source | Sequence[Source],
    *,
    where: Where | None = None,
    dayfirst: bool | None = None,
    sheet: SheetChoice = None,
    encoding: str | None = None,
    **options: Any,
) -> list[Bonds]:
    """Read bond prices for a run of dates, from a table with a column ``settlement``.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame, or a list of these to join
        A table with a row for each bond on each date, with the columns that `Bonds` takes.
    where : mapping, callable or sequence of bool, optional
        The rows to keep, as ``{"rating": ["AAA", "AA+"]}``, or a function of the table.
    dayfirst, sheet, encoding : optional
        Whether 01/02/2030 is in February; a workbook's sheet; and a text file's encoding.
    **options
        Passed to `Bonds` for each date, such as ``frequency`` and ``quote``.

    Returns
    -------
    list of Bonds
        One for each date, earliest first, as `fit_curves` takes them.

    Examples
    --------
    >>> table = pd.DataFrame({"settlement": ["2025-06-27", "2025-06-30"], "price": [92.1, 92.3]})
    >>> len(tsm.read_bond_history(table.assign(maturity="2027-06-30")))
    2
    """
    return bonds_by_date(bond_cells(source, sheet, encoding), where, dayfirst, options)
