"""Bonds as JSON and one array. Their payments are kept, so that loading infers nothing again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.bonds.cash_flows import CashFlows
from pymc_tsm.data.bonds.prices import Bonds, Conventions


def _listed(column: pd.Series) -> dict[str, Any]:
    if pd.api.types.is_datetime64_dtype(column):
        return {"dates": [None if pd.isna(date) else date.isoformat() for date in column]}
    if column.dtype == float:
        return {"numbers": [None if np.isnan(number) else number for number in column]}
    return {"text": list(column)}


def _column(saved: Mapping[str, Any]) -> pd.Series:
    ((kind, values),) = saved.items()
    return pd.Series(values, dtype={"dates": "M8[us]", "numbers": float, "text": object}[kind])


def describe_bonds(bonds: Bonds) -> tuple[dict[str, Any], NDArray[np.float64]]:
    """Return all but the payments as JSON can hold it, and a (payments, 3) array of those."""
    day = None if bonds.settlement is None else f"{bonds.settlement:%Y-%m-%d}"
    description = {
        "labels": bonds.labels,
        "columns": {name: _listed(column) for name, column in bonds.frame.items()},
        "conventions": {**bonds.conventions._asdict(), "settlement": day},
        "notes": bonds.notes,
        "left_out": bonds.left_out,
    }
    return description, np.column_stack(bonds.cash_flows)


def restore_bonds(saved: Mapping[str, Any], payments: NDArray[np.float64]) -> Bonds:
    """Invert `describe_bonds`."""
    frame = pd.DataFrame({name: _column(column) for name, column in saved["columns"].items()})
    day = saved["conventions"]["settlement"]
    conventions = Conventions(**{**saved["conventions"], "settlement": day and pd.Timestamp(day)})
    places, years, amounts = payments.T.copy()
    return Bonds.trusted(
        frame.set_axis(pd.Index(saved["labels"], name="bond")),
        CashFlows(places.astype(np.intp), years, amounts),
        conventions,
        saved["notes"],
        saved["left_out"],
    )
