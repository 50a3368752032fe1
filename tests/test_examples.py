import sys

import pandas as pd
import pytest

from examples import (
    andreasen_meldrum,
    cairns,
    chib_kang,
    countries,
    fomc,
    inflation,
    joslin_singleton_zhu,
    kaminska_zinna,
    league,
    li_yu,
    macro,
    premia,
    risk,
    shocks,
    wu_xia,
)
from tests.helpers import data_file


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_chib_kang_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["chib_kang.py", "--quick", "--out", str(tmp_path)])
    chib_kang.main()
    rows = [len(pd.read_csv(tmp_path / f"afns-3-{m}-parameters.csv")) for m in (0, 2)]
    assert rows == [13, 24]  # as in the paper's Tables 3 and 4
    assert pd.read_csv(tmp_path / "log-ppd.csv", index_col=0).stack().between(50, 70).all()
    assert len(list(tmp_path.glob("*.png"))) == 10


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_andreasen_meldrum_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["andreasen_meldrum.py", "--quick", "--out", str(tmp_path)])
    andreasen_meldrum.main()
    table = pd.read_csv(tmp_path / "table-4.csv", index_col=0)
    assert len(table) == 16
    assert table.loc["s", "median"] == pytest.approx(0.2236, abs=0.02)
    assert len(list(tmp_path.glob("*.png"))) == 10


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_li_yu_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["li_yu.py", "--quick", "--out", str(tmp_path)])
    li_yu.main()
    assert pd.read_csv(tmp_path / "table-3.csv")["error_sd"].between(0.035, 0.055).all()
    assert len(pd.read_csv(tmp_path / "table-4.csv")) == 7
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_cairns_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["cairns.py", "--quick", "--out", str(tmp_path)])
    cairns.main()
    table = pd.read_csv(tmp_path / "estimates.csv")
    assert table.loc[table["parameter"] == "long_rate", "mean"].between(3.9, 4.1).sum() == 4
    assert len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_kaminska_zinna_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["kaminska_zinna.py", "--quick", "--out", str(tmp_path)])
    kaminska_zinna.main()
    assert (pd.read_csv(tmp_path / "loadings.csv")["q95"] < 0).all()
    assert len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.parametrize(
    "models",
    [
        pytest.param(["AFNS"], marks=pytest.mark.examples, id="one"),
        pytest.param([*league.RIVALS, *league.PARTS], marks=pytest.mark.validation, id="all"),
    ],
)
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_the_league_table_runs_on_packaged_data(models, tmp_path, monkeypatch):
    options = ["--quick", "--out", str(tmp_path), "--models", *models]
    monkeypatch.setattr(sys, "argv", ["league.py", *options])
    league.main()
    assert pd.read_csv(tmp_path / "curve.csv")["lead"].count() == 3 * len(models)
    assert len(list(tmp_path.glob("*/scores.png"))) == len(models)


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_risk_runs_on_packaged_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["risk.py", "--quick", "--out", str(tmp_path)])
    risk.main()
    assert pd.read_csv(tmp_path / "coverage.csv")["dates"].tolist() == [26] * 6
    assert (tmp_path / "value-at-risk.png").exists()


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_premia_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["premia.py", "--quick", "--out", str(tmp_path)])
    premia.main()
    assert len(pd.read_csv(tmp_path / "agreement.csv").dropna()) == 3
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning", "ignore::UserWarning")
def test_fomc_runs_on_simulated_days(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["fomc.py", "--quick", "--out", str(tmp_path)])
    fomc.main()
    table = pd.read_csv(tmp_path / "events.csv", index_col=[0, 1])["observed"].unstack()
    pd.testing.assert_series_equal(table.drop("sum").sum(), table.loc["sum"], check_names=False)
    assert (tmp_path / "brief.html").exists()


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning", "ignore::UserWarning")
def test_shocks_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["shocks.py", "--quick", "--out", str(tmp_path)])
    shocks.main()
    shares = pd.read_csv(tmp_path / "shares.csv", index_col=[0, 1])
    assert shares.groupby(level=0).sum().to_numpy() == pytest.approx(100)
    assert len(list(tmp_path.glob("*.png"))) == 9


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_inflation_runs_on_simulated_curves(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["inflation.py", "--quick", "--out", str(tmp_path)])
    inflation.main()
    assert pd.read_csv(tmp_path / "parts.csv")["width"].between(0.1, 3).sum() == 3


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_countries_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["countries.py", "--quick", "--out", str(tmp_path)])
    countries.main()
    assert pd.read_csv(tmp_path / "shares.csv")["0.5"].between(0.02, 0.8).all()
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_macro_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["macro.py", "--quick", "--out", str(tmp_path)])
    macro.main()
    forecasts = pd.read_csv(tmp_path / "forecasts.csv", index_col=0)
    assert forecasts["cpi, given"].iloc[-1] > forecasts["cpi"].iloc[-1]


def wu_xia_rates(folder, monkeypatch, *options):
    monkeypatch.setattr(sys, "argv", ["wu_xia.py", "--out", str(folder), *map(str, options)])
    wu_xia.main()
    return pd.read_csv(folder / "shadow-rate.csv", index_col=0).dropna()


@pytest.mark.examples
def test_wu_xia_runs_on_simulated_data(tmp_path, monkeypatch):
    rates = wu_xia_rates(tmp_path, monkeypatch)
    errors = (rates["filtered"] - rates["true"]).abs()
    assert errors[rates["true"] > 1].mean() < 0.1 < errors[rates["true"] < -1].mean() < 0.6


@pytest.mark.examples
def test_wu_xia_reproduces_their_series(tmp_path, monkeypatch):
    forwards, published = data_file("us_forwards_monthly.csv"), data_file("us_shadow_rates.csv")
    rates = wu_xia_rates(tmp_path, monkeypatch, "--forwards", forwards, "--published", published)
    assert len(rates) > 380
    assert ((rates["filtered"] - rates["published"]) ** 2).mean() ** 0.5 < 0.10
    assert rates["filtered"].idxmin() == rates["published"].idxmin()


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_joslin_singleton_zhu_runs_on_simulated_data(tmp_path, monkeypatch):
    options = ["--quick", "--cores", "1", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["joslin_singleton_zhu.py", *options])
    joslin_singleton_zhu.main()
    table = pd.read_csv(tmp_path / "reversion.csv")
    assert (table["median"] / table["published"]).between(0.6, 1.5).all()
