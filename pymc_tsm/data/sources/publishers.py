"""Current yields and surveys, from those who publish them."""

import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import one_of, warn_caller
from pymc_tsm.data.calendar import bound
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.io.sheets import read_sheets
from pymc_tsm.data.maturities import to_label, to_years
from pymc_tsm.data.readers import read_yields
from pymc_tsm.data.sources.downloads import DownloadError, NotPublishedError, downloading
from pymc_tsm.data.tables.headings import read_heading
from pymc_tsm.data.tables.layout import dated_table
from pymc_tsm.data.tables.series import read_table
from pymc_tsm.data.tables.surveys import read_surveys
from pymc_tsm.data.yields import Yields

_GSW = "https://www.federalreserve.gov/data/yield-curve-tables/feds200628.csv"
_TIPS = "https://www.federalreserve.gov/data/yield-curve-tables/feds200805.csv"
_FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv?id={}"
_TREASURY = (
    "https://home.treasury.gov/resource-center/data-chart-center/interest-rates/"
    "daily-treasury-rates.csv/{0}/all?type=daily_treasury_yield_curve"
    "&field_tdr_date_value={0}&page&_format=csv"
)
_ECB = (
    "https://data-api.ecb.europa.eu/service/data/YC/B.U2.EUR.4F.G_N_{}.SV_C_YM.{}"
    "?format=csvdata&detail=dataonly"
)
_SPF = (
    "https://www.philadelphiafed.org/-/media/frbp/assets/surveys-and-data/"
    "survey-of-professional-forecasters/data-files/files/{}_{}_level.xlsx"
)
_FRED_SERIES = tuple(f"DGS{n}" for n in ("1MO", "3MO", "6MO", 1, 2, 3, 5, 7, 10, 20, 30))
_ECB_MATURITIES = ("3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y")
_ECB_CODE = re.compile(r"(SR|PY)_(?=\d)(?:(\d+)Y)?(?:(\d+)M)?")
_TREASURY_FIRST_YEAR = 1990


def _check(content: bytes) -> None:
    read_sheets(io.BytesIO(content), lambda sheet: dated_table(sheet, dayfirst=False))


def _fetch(
    publisher: str, urls: Sequence[str], refresh: bool | None, timeout: float,
    check: Callable[[bytes], Any] = _check,
) -> list[Path]:  # fmt: skip
    with downloading(publisher, len(urls), refresh, timeout) as downloader:
        return [downloader.fetch(url, check) for url in urls]


def _read(source: Any, **options: Any) -> Yields:
    return read_yields(source, **{"dayfirst": False, **options})


def gsw(*, refresh: bool | None = None, timeout: float = 30.0, **options: Any) -> Yields:
    """Download the US zero-coupon yields of Gürkaynak, Sack and Wright (2007).

    They are daily from 1961, at each year from 1 to 30. Federal Reserve staff update them weekly.

    Parameters
    ----------
    refresh : bool, optional
        True downloads again, and False uses any cached copy. By default a copy serves for 12
        hours, and for longer, with a warning, if the download fails.
    timeout : float, default 30
        Seconds to wait for the server, in each of three attempts.
    **options
        For `read_yields`, such as ``maturities``, ``start``, ``end`` and ``freq``.

    Returns
    -------
    yields : Yields
        In percent a year.

    Raises
    ------
    OSError
        If the download fails, and no cached copy may serve.

    References
    ----------
    Gürkaynak, Sack and Wright (2007), "The U.S. Treasury yield curve: 1961 to the present".

    Examples
    --------
    >>> tsm.datasets.gsw(start="1990", freq="monthly")  # doctest: +SKIP
    """
    files = _fetch("the Federal Reserve", [_GSW], refresh, timeout)
    return _read(files, **{"columns": "SVENY??", **options})


def tips(*, refresh: bool | None = None, timeout: float = 30.0, **options: Any) -> Yields:
    """Download the US real zero-coupon yields of Gürkaynak, Sack and Wright (2010).

    They are fitted to inflation-protected securities (TIPS), and are daily from 1999, at each year
    from 2 to 20. Those under five years are unreliable before 2004.

    Parameters
    ----------
    refresh, timeout, **options
        Whether to download again (by default, once the cached copy is 12 hours old); the seconds to
        wait for the server; and options for `read_yields`, such as ``freq``.

    Returns
    -------
    yields : Yields
        In percent a year. Its ``is_real`` is true.

    References
    ----------
    Gürkaynak, Sack and Wright (2010), "The TIPS yield curve and inflation compensation".

    Examples
    --------
    >>> tsm.datasets.tips(maturities=["5y", "7y", "10y"], freq="monthly")  # doctest: +SKIP
    """
    files = _fetch("the Federal Reserve", [_TIPS], refresh, timeout)
    return _read(files, **{"columns": "TIPSY??", **options})


def fred(
    series: str | Iterable[str] = _FRED_SERIES,
    *,
    refresh: bool | None = None,
    timeout: float = 30.0,
    **options: Any,
) -> Yields:
    """Download yields from FRED, at the Federal Reserve Bank of St. Louis.

    Parameters
    ----------
    series : str or sequence of str, optional
        Codes such as ``"DGS10"``. By default they are the eleven daily constant-maturity par
        yields, from one month to 30 years. Par yields are converted to zero yields. Codes that
        show no maturity need ``columns={code: maturity}``, which may leave out the other codes.
    refresh, timeout, **options
        Whether to download again (by default, once the cached copy is 12 hours old); the seconds to
        wait for the server; and options for `read_yields`, such as ``freq``.

    Returns
    -------
    yields : Yields
        In percent a year.

    Examples
    --------
    >>> tsm.datasets.fred(["DGS1", "DGS5", "DGS10"], freq="monthly")  # doctest: +SKIP
    """
    codes = [
        str(c).strip().upper() for c in (series.split(",") if isinstance(series, str) else series)
    ]
    known = [read_heading(code) for code in codes]
    unknown = [
        repr(code)
        for code, heading in zip(codes, known, strict=True)
        if not (re.fullmatch(r"\w[\w.]*", code, re.A) and (heading or options.get("columns")))
    ]
    if unknown or not codes:
        raise DataError(
            f"These codes show no maturity: {listing(unknown) or 'none was given'}. Use FRED's "
            'codes such as "DGS10", or give their maturities, as columns={"CODE": "10y"}.'
        )
    if all(heading and heading.kind == "par" for heading in known):
        options.setdefault("quote", "par")
    files = _fetch("FRED", [_FRED.format(code) for code in codes], refresh, timeout)
    if (columns := options.get("columns")) is None:
        return _read(files, **options)
    if isinstance(columns, Mapping):
        options["columns"] = {**columns, **{code: None for code in codes if code not in columns}}
    # Each file holds one series, but columns= chooses among them all.
    return _read(read_table(files, dayfirst=False), **options)


def treasury(
    start: Any = None,
    end: Any = None,
    *,
    refresh: bool | None = None,
    timeout: float = 30.0,
    **options: Any,
) -> Yields:
    """Download the US Treasury's daily par yield curve, and convert it to zero yields.

    Parameters
    ----------
    start, end : str or date, optional
        The first and last dates to keep, from 1990 on. Each year is a separate download, and a year
        that was over when it was cached is downloaded again only with ``refresh=True``.
    refresh, timeout, **options
        Whether to download again (by default, once the cached copy is 12 hours old); the seconds to
        wait for the server; and options for `read_yields`, such as ``freq``.

    Returns
    -------
    yields : Yields
        In percent a year.

    Examples
    --------
    >>> tsm.datasets.treasury(start="2020", freq="weekly")  # doctest: +SKIP
    """
    first, last, today = bound("start", start), bound("end", end), date.today()
    years = range(
        max(first.year if first else 0, _TREASURY_FIRST_YEAR),
        min(last.year if last else today.year, today.year) + 1,
    )
    if not years:
        raise DataError(
            f"The Treasury's curve runs from {_TREASURY_FIRST_YEAR} to {today.year}. Choose start= "
            "and end= within those years."
        )
    files = []
    with downloading("the US Treasury", len(years), refresh, timeout) as downloader:
        for year in years:
            try:
                files.append(downloader.fetch(_TREASURY.format(year), _check, date(year + 1, 1, 8)))
            except DownloadError as error:
                # A year has no table until its first day of trading is over, by 5 January.
                is_absent = isinstance(error, NotPublishedError)
                if today >= date(year, 1, 6) or not (is_absent or (files and not refresh)):
                    raise
                if not is_absent:
                    warn_caller(f"Any yields of {year} are left out. {error}")
    if not files:
        raise DataError(
            f"The Treasury has no yields of {today.year} yet. Choose an earlier start=."
        )
    return _read(files, start=start, end=end, **{"quote": "par", "units": "percent", **options})


def _ecb_series(label: Any) -> tuple[str, Any]:
    """Return the ECB's prefix for the kind of yield, and the maturity, of a code or a maturity."""
    if code := _ECB_CODE.fullmatch(str(label).strip().upper()):
        return code[1], int(code[2] or 0) + int(code[3] or 0) / 12
    return "SR", label


def ecb(
    maturities: Iterable[float | str] | None = None,
    *,
    issuers: str = "aaa",
    refresh: bool | None = None,
    timeout: float = 30.0,
    **options: Any,
) -> Yields:
    """Download the European Central Bank's euro-area zero-coupon yields, daily from 2004-09.

    Parameters
    ----------
    maturities : sequence, optional
        Whole months from 3m to 30y. By default they are 3m, 6m, 1y, 2y, 3y, 5y, 7y and 10y.
        The ECB's codes serve too: ``"SR_10Y"`` is a zero yield, and ``"PY_10Y"`` a par yield.
    issuers : {"aaa", "all"}, default "aaa"
        The governments whose bonds make the curve.
    refresh, timeout, **options
        Whether to download again (by default, once the cached copy is 12 hours old); the seconds to
        wait for the server; and options for `read_yields`, such as ``freq``.

    Returns
    -------
    yields : Yields
        In percent a year.

    Examples
    --------
    >>> tsm.datasets.ecb(["1y", "5y", "10y"], freq="monthly")  # doctest: +SKIP
    """
    if issuers not in ("aaa", "all"):
        raise DataError(f'issuers must be "aaa" or "all", not {issuers!r}.')
    labels = np.ravel(np.array(_ECB_MATURITIES if maturities is None else maturities, object))
    series = [_ecb_series(label) for label in labels]
    years, prefixes = to_years([maturity for _, maturity in series]), {each for each, _ in series}
    if len(prefixes) != 1:
        raise DataError('Ask the ECB either for zero yields, as "10y", or for par, as "PY_10Y".')
    (prefix,) = prefixes
    months = (12 * years).round().astype(int)
    if (bad := (abs(12 * years - months) > 0.01) | (months < 3) | (months > 360)).any():
        raise DataError(
            f"The ECB has no yield at {listing(map(to_label, years[bad]))}. Choose whole months "
            "from 3m to 30y."
        )
    codes = [
        f"{prefix}_" + f"{n // 12}Y" * (n >= 12) + f"{n % 12}M" * (n % 12 > 0)
        for n in sorted(set(months.tolist()))
    ]
    url = _ECB.format("A" if issuers == "aaa" else "C", "+".join(codes))
    return _read(_fetch("the ECB", [url], refresh, timeout), maturities=years, **options)


def spf(
    statistic: str = "mean",
    *,
    inflation: bool = False,
    refresh: bool | None = None,
    timeout: float = 30.0,
) -> pd.DataFrame:
    """Download the Survey of Professional Forecasters' forecasts of the US three-month bill rate.

    The Federal Reserve Bank of Philadelphia publishes the survey each quarter. Its forecasts of the
    coming quarters and years begin in 1981, and those of the ten-year average in 1992.

    Parameters
    ----------
    statistic : {"mean", "median"}, default "mean"
        The summary of the forecasters' answers.
    inflation : bool, default False
        Whether to add their forecasts of CPI inflation, for a model with real yields.
    refresh, timeout
        Whether to download again (by default, once the cached copy is 12 hours old), and the
        seconds to wait for the server.

    Returns
    -------
    surveys : pandas.DataFrame
        The table that `read_surveys` returns, continuously compounded and in percent a year.

    Raises
    ------
    OSError
        If the download fails, and no cached copy may serve.

    References
    ----------
    Federal Reserve Bank of Philadelphia, Survey of Professional Forecasters.

    Examples
    --------
    >>> surveys = tsm.datasets.spf("median")  # doctest: +SKIP
    """
    one_of("statistic", statistic, ("mean", "median"))
    variables = ["tbill", "bill10", *(["cpi", "cpi10"] if inflation else [])]
    urls = [_SPF.format(statistic, variable) for variable in variables]
    files = _fetch(
        "the Philadelphia Fed", urls, refresh, timeout, lambda body: read_surveys(io.BytesIO(body))
    )
    return read_surveys(files)
