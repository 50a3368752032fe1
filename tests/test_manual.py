"""The code in the README and the manual runs as it is written, but for shorter chains."""

import re
from functools import partial
from pathlib import Path

import pandas as pd
import pymc as pm
import pytest

import pymc_tsm as tsm
from tests import habitat
from tests.data.server import spf_table
from tests.helpers import made_up_frame

ROOT = Path(__file__).parents[1]
TEXTS = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
CODE = {name: re.findall(r"```python\n(.*?)```", text, re.DOTALL) for name, text in TEXTS.items()}


def write_the_files_that_pages_name():
    frame = made_up_frame(columns=("1y", "2y", "5y", "10y"))
    frame.to_csv("FRB_H15.csv")
    frame.add_prefix("UK ").to_excel("curves.xlsx", sheet_name="spot")
    for label, series in frame.items():
        series.rename(name := f"DGS{label[:-1]}").to_csv(f"{name}.csv", index_label="DATE")
        series.rename("Price").to_csv(f"{label}.csv", index_label="Date")
    for name in ("tbill", "bill10"):
        spf_table(name).to_excel(f"mean_{name}_level.xlsx", index=False)
    days = made_up_frame(260, "B", start="1991-01")
    (
        tsm.datasets.mcculloch_kwon(maturities=list(days)).values[-1] + (days - days.iloc[0]) / 4
    ).to_csv("daily.csv")
    nominal = tsm.datasets.mcculloch_kwon(maturities=["5y", "10y"], start=1987).frame
    (0.7 * nominal.iloc[12:] - 2).set_axis(["5y", "10y"], axis=1).to_csv("linkers.csv")
    (100 + nominal[5.0].cumsum() / 25).rename("cpi").to_csv("cpi.csv")
    block = habitat.small_block(144, demand=True)
    block.yields.frame.to_csv("real-yields.csv")
    pd.DataFrame(block.spec.frames["macro"]).set_axis(["fed", "foreign_official"], axis=1).to_csv(
        "holdings.csv"
    )


@pytest.mark.examples
@pytest.mark.filterwarnings(
    "error::UserWarning",
    *(f"error::{kind}Warning:pymc_tsm" for kind in ("Future", "Runtime", "Deprecation")),
    "ignore:Numba will use object mode to run FromFunctionOp",
    "ignore::pymc_tsm.ConvergenceWarning",
)
@pytest.mark.parametrize("page", [name for name, blocks in CODE.items() if blocks])
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_the_files_that_pages_name()
    for module, name in ((tsm, "fit"), (tsm, "backtest"), (tsm, "vintages"), (pm, "sample")):
        short = partial(getattr(module, name), draws=100, tune=100, chains=2, progressbar=False)
        monkeypatch.setattr(module, name, short)
    names = {"tsm": tsm}
    for block in CODE[page]:
        exec(block, names)


def test_the_api_page_lists_every_public_name():
    listed = {path.split(".")[-1] for path in re.findall(r"::: (\S+)", TEXTS["api.md"])}
    assert set(tsm.__all__) - listed == {"__version__"}
