"""What the updates of a fit have done: a record of each, and the old values that they revised."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, groups_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.draws import UPDATE, AtMost, Draws, check_panel_block, is_updated
from pymc_tsm.inference.results import is_point
from pymc_tsm.models.block import Block
from pymc_tsm.models.panel import PanelBlock

_DATE = "datetime64[us]"
# Each table's columns. In the group, the table is a dimension and its columns take its name first.
_TABLES: dict[str, dict[str, Any]] = {
    "history": {
        "update": int, "previous_date": _DATE, "last_date": _DATE, "new_periods": int,
        "revisions": int, "effective_share": float, "pareto_k": float, "refit": bool,
    },
    "revision": {
        "update": int, "date": _DATE, "data": str, "series": str, "old": float, "new": float,
        "premium_then_bp": float, "premium_last_bp": float,
    },
}  # fmt: skip


def table_of(name: str, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return the table "history" or "revision" with some columns, or without rows if none."""
    kinds = _TABLES[name]
    return pd.DataFrame({key: columns.get(key, []) for key in kinds}).astype(kinds)


def with_rows(check: xr.Dataset, name: str, *parts: pd.DataFrame) -> xr.Dataset:
    """Return the group ``update`` with a table, given its rows in parts. An empty one is absent."""
    if not (filled := [each for each in parts if len(each)]):
        return check
    table = pd.concat(filled)
    return check.assign({f"{name}_{key}": (name, table[key].to_numpy()) for key in table})


def _saved_table(block: PanelBlock, idata: InferenceData, name: str) -> pd.DataFrame:
    check_panel_block(block)
    if is_point(idata) or (check := groups_of(idata).get(UPDATE)) is None:
        return table_of(name, {})
    if not is_updated(block, idata):
        raise ValueError("These draws are of other yields. Pass the block that came with them.")
    if name in check.dims:
        return table_of(name, {key: check[f"{name}_{key}"].values for key in _TABLES[name]})
    if name != "history":
        return table_of(name, {})
    # Release 0.1.0 kept only the latest verdict, so all its updates count as one.
    dates, until = block.yields.dates, pd.Timestamp(check.attrs["fitted_until"])
    return history_record(1, until, dates[-1], int((dates > until).sum()), 0, check)


def history_record(
    number: int, previous: pd.Timestamp, last: pd.Timestamp, periods: int, revised: int,
    check: xr.Dataset,
) -> pd.DataFrame:  # fmt: skip
    """Return one update's row of `update_history`, with the figures of its group ``update``."""
    figures = [check[name].item() for name in ("effective_share", "pareto_k", "refit")]
    row = [number, previous, last, periods, revised, *figures]
    return table_of("history", {k: [v] for k, v in zip(_TABLES["history"], row, strict=True)})


@with_fragments
def update_history(block: PanelBlock, idata: InferenceData) -> pd.DataFrame:
    """List the updates that a fit has been through, oldest first.

    Parameters
    ----------
    {block} {idata}

    Returns
    -------
    pandas.DataFrame
        A row for each ``update``, numbered from 1, and none for a fit that has had none. It has the
        yields' ``previous_date`` and ``last_date``, the numbers of ``new_periods`` and of
        ``revisions``, and the verdict on all the data since the fit: ``effective_share``,
        ``pareto_k`` and ``refit``.

    Examples
    --------
    >>> early = tsm.AFNS(yields.select(end="1989-12"))
    >>> updated = tsm.update(early, early.start(), yields.select(end="1990-03"))
    >>> tsm.update_history(*updated)["new_periods"].tolist()
    [3]
    """
    return _saved_table(block, idata, "history")


@with_fragments
def revisions(block: PanelBlock, idata: InferenceData) -> pd.DataFrame:
    """List the old values that a fit's updates revised, with the effect on the term premium.

    Parameters
    ----------
    {block} {idata}

    Returns
    -------
    pandas.DataFrame
        A row for each value: the number of its ``update``, its ``date``, which ``data`` it is of
        (such as "yields" or "macro"), its ``series``, and the ``old`` and ``new`` values in their
        own units. ``premium_then_bp`` and ``premium_last_bp`` say how far all that update's
        revisions together moved the mean term premium of the longest maturity, on that date and on
        the update's last date, in basis points. They are NaN for a model without premia.

    Examples
    --------
    >>> import warnings
    >>> frame = yields.frame
    >>> frame.iloc[-2, -1] += 0.05
    >>> with warnings.catch_warnings(action="ignore"):
    ...     updated = tsm.update(block, block.start(), tsm.Yields(frame))
    >>> tsm.revisions(*updated)["series"].tolist()
    ['10y']
    """
    return _saved_table(block, idata, "revision")


def fixed_values(block: Block, idata: InferenceData) -> dict[str, Array]:
    """Return the values that a result's draws hold for the parameters that the block fixes.

    They are the block's own, unless newer yields have ruled out an automatic floor.
    """
    params, _ = next(iter(Draws(block, idata, AtMost(1), 0)))
    return {name: np.asarray(params[name]) for name in block.fixed}
