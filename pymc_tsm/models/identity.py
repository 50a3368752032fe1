"""Telling whether a result is a fit of a given block.

`fit` records the block's `fingerprint` in the posterior. Any result, also of ``pm.sample`` or of an
earlier release, shows its parameters' labels, and usually the data that it was fitted to.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, groups_of, name_in
from pymc_tsm.components.likelihoods.shared import series_names
from pymc_tsm.data.errors import listing
from pymc_tsm.data.maturities import to_label
from pymc_tsm.models.block import Block
from pymc_tsm.models.capabilities import HasPanel

# Each of these changes what the other parameters mean. They tell a result with no fingerprint.
_TELLING = "floor", "error_persistence", "volatility_response", "endpoint_sd"
# A series that differs by this share of its size is another series, and no revision.
_NO_REVISION = 0.25


def _refuse(difference: str, remedy: str = "") -> ValueError:
    return ValueError(
        f"The draws are of another block: {difference}. Pass the block that was fitted{remedy}."
    )


def _differences(block: Block, posterior: xr.Dataset, ignored: Collection[str]) -> Iterator[str]:
    for name, own in block.fingerprint.items():
        if (held := posterior.attrs.get(name, own)) != own and name not in ignored:
            yield f"their {name} is {held}, and this block's is {own}"
    for parameter in block.parameters.values():
        for axis, labels in parameter.axes.items():
            if list(held := posterior.indexes.get(block.prefixed(axis), labels)) != list(labels):
                yield f"their {axis} runs over {list(held)}"
    for name in _TELLING if isinstance(block, HasPanel) else ():
        if name not in block.parameters and name_in(posterior, block.prefixed(name)) in posterior:
            yield f"they have the parameter {name}, which this block lacks"


def check_fingerprint(block: Block, posterior: xr.Dataset, ignored: Collection[str] = ()) -> None:
    """Raise if a posterior's attributes, labels or variables show that it is of another block."""
    if differences := list(dict.fromkeys(_differences(block, posterior, ignored))):
        raise _refuse("; ".join(differences[:3]))


def fitted_data(block: Block, idata: InferenceData) -> xr.DataArray | None:
    """Return the data that a result was fitted to, if the result holds them."""
    observed = groups_of(idata).get("observed_data", xr.Dataset())
    return observed.get(name_in(observed, block.prefixed(block.observations[0])))


def fitted_elsewhere(block: Block, idata: InferenceData) -> bool:
    """Say whether a result shows that it was fitted to other data than the block's."""
    if (seen := fitted_data(block, idata)) is None:
        return False
    own, theirs = block.observations[1], seen.values
    if isinstance(block, HasPanel) and theirs.ndim == 2:
        # A result may leave out the dates without data.
        own, theirs = (x[~np.isnan(x).all(axis=1)] for x in (block.spec.observed, theirs))
    return theirs.shape != own.shape or not np.allclose(theirs, own, equal_nan=True)


def _typical_days(table: pd.DataFrame) -> float:
    return float(table.dropna(how="all").index.to_series().diff().dt.days.median())


def check_same_series(block: Block, idata: InferenceData) -> None:
    """Raise unless a panel block's data are a longer, shorter or revised sample of a result's."""
    if not isinstance(block, HasPanel) or (seen := fitted_data(block, idata)) is None:
        return
    yields, theirs = block.spec.yields, pd.DataFrame(seen.to_pandas())
    if not isinstance(theirs.index, pd.DatetimeIndex):
        return
    theirs = theirs.rename(columns=lambda name: name if isinstance(name, str) else to_label(name))
    own = pd.DataFrame(block.spec.observed, yields.dates, series_names(block.spec))
    if not 0.5 < (days := _typical_days(theirs)) / _typical_days(own) < 2:
        raise _refuse(
            f"they were fitted at another frequency, to dates {days:.0f} days apart, and this "
            f"block's yields are {yields.freq}"
        )
    newer = ", or carry the fit over to newer data with tsm.update"
    maturities = len(yields.labels)
    if absent := [name for name in own.columns[maturities:] if name not in theirs]:
        raise _refuse(f"they were fitted without the series {listing(absent)}", newer)
    # A maturity's label starts with a digit. One error size for all lets a block have other ones.
    if extra := [name for name in theirs if name not in own and not name[:1].isdigit()]:
        raise _refuse(f"they were fitted with the series {listing(extra)}, which this block lacks")
    # Dates within a period may differ, as between a month's end and its last trading day.
    periods = yields.calendar.periods
    theirs, own = (each.groupby(periods(each.index)).last() for each in (theirs, own))
    gaps, sizes = ((each**2).mean() ** 0.5 for each in (own - theirs, theirs))
    if len(other := gaps[gaps > _NO_REVISION * sizes.reindex(gaps.index)].dropna()):
        raise _refuse(
            f"they were fitted to other values of {listing(other.index)}, which differ by as much "
            f"as {other.max():.3g} in root mean square"
        )
