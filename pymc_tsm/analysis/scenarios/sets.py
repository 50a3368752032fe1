"""A scenario set, held in memory."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.scenarios.request import BY_PATH, Request, with_paths
from pymc_tsm.models.panel import Maturities, PanelBlock


@with_fragments
def scenarios(
    block: PanelBlock,
    idata: InferenceData,
    *,
    horizon: int = 120,
    paths: int = 1000,
    measure: Literal["risk_neutral", "physical", "real_world"] = "risk_neutral",
    curve: Any = None,
    maturities: Maturities | None = None,
    step: int = 1,
    antithetic: bool = True,
    stratified: bool = True,
    parameter_uncertainty: bool = True,
    draws: int | Literal["all"] | None = None,
    calibration_paths: int | None = None,
    random_seed: Any = 0,
    executor: Any = 1,
    chunk_size: int | None = None,
    progressbar: bool = False,
) -> xr.Dataset:
    """Simulate paths of yields, short rates and deflators, from the panel's last date on.

    Parameters
    ----------
    {block} {idata}
    horizon : int, default 120
        How many of the panel's periods a path lasts.
    paths : int, default 1000
        How many paths to make.
    measure : {"risk_neutral", "physical", "real_world"}, default "risk_neutral"
        Risk-neutral paths are for valuing payments. The other two words both give forecasts.
    curve : pandas.Series, SmithWilson or a fitted bond curve, optional
        Today's zero yields, continuously compounded and in percent a year, by maturity. Each draw's
        rates get the deterministic shift under which its risk-neutral paths reprice this curve.
        Real-world paths get the same shift, and so keep the model's term premia.
    {maturities}
    step : int, default 1
        How many periods lie between the horizons that are kept. Every period is still simulated.
    antithetic : bool, default True
        Whether paths come in pairs with opposite shocks, as 0 and 1, 2 and 3, and so on.
    stratified : bool, default True
        Whether the risk-neutral paths of a Gaussian block without a floor are spread evenly over
        the quantiles of the last deflator, whose tail independent paths often miss.
    parameter_uncertainty : bool, default True
        Whether paths follow several draws of the parameters and of today's state. If not, they
        follow the parameters' posterior mean, from the state's mean.
    draws : int or "all", optional
        How many posterior draws share the paths: by default 200, and at most one for each pair.
    calibration_paths : int, optional
        How many separate paths measure the error of an approximate pricing formula, which the shift
        then corrects. Under a floor the default is eight times `paths`. Other curves are taken as
        exact unless this is given.
    {random_seed}
    executor : int, concurrent.futures.Executor or distributed.Client, default 1
        Where the chunks are made. A number starts that many local processes, and 1 uses this one.
    chunk_size : int, optional
        About how many paths make one task. Neither this nor `executor` changes any number.
    progressbar : bool, default False
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        By ``path`` and ``horizon``: the zero ``yields`` at each ``maturity``, and the one-period
        ``short_rate`` from that horizon on, both in percent a year and without measurement error;
        and the ``deflator``, which is 1 over the value of rolling one-period bonds until then.
        ``horizon`` counts periods from `step`, and has ``years`` and a ``date``. Each path has its
        ``pair`` and its ``path_draw``, and starts from that draw's ``initial_yields`` and
        ``initial_short_rate``. ``initial_price`` is each ``draw``'s price of 1 at each ``term`` in
        years, unless real-world paths have no `curve`. With one, ``short_rate_shift`` is what it
        adds to the short rate at each horizon, on average over the draws.

    Warns
    -----
    UserWarning
        If the last deflators' tail is too heavy for the number of paths, the curve is of another
        date than the panel's last, or it moves real-world rates by over 3 percentage points.
    ExtrapolationWarning
        If the paths outlast the curve. Without one, if the horizon plus the longest maturity is far
        past the panel's maturities.

    Notes
    -----
    A payment's value is the mean of its product with the deflator over risk-neutral paths, which
    `martingale_test` checks. Over real-world paths that mean lacks the price of risk.

    Examples
    --------
    >>> curve = pd.Series([6.0, 7.0, 7.5], ["1y", "5y", "20y"])
    >>> paths = tsm.scenarios(block, idata, horizon=60, paths=200, curve=curve, step=12, draws=10)
    >>> paths["yields"].dims, paths["deflator"].shape
    (('path', 'horizon', 'maturity'), (200, 5))
    """
    request = Request(
        block, idata, horizon=horizon, paths=paths, measure=measure, curve=curve,
        maturities=maturities, step=step, antithetic=antithetic, stratified=stratified,
        parameter_uncertainty=parameter_uncertainty, draws=draws,
        calibration_paths=calibration_paths, random_seed=random_seed, executor=executor,
        chunk_size=chunk_size,
    )  # fmt: skip
    remedy = "Give a longer step or fewer maturities, or write them to a file: pymc-tsm scenarios."
    check_memory(1.25 * paths * request.numbers, f"A set of {paths:,} paths", remedy)
    with request.streaming(progressbar) as (frame, chunks):
        arrays = [np.empty([frame.sizes[dim] for dim in dims]) for dims, _ in BY_PATH.values()]
        for chunk in chunks:
            first = int(chunk["path"][0])
            for name, array in zip(BY_PATH, arrays, strict=True):
                array[first : first + chunk.sizes["path"]] = chunk[name].values
    return with_paths(frame, arrays)
