import sys

import pandas as pd
import pytest

from examples import chib_kang


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_chib_kang_runs_on_simulated_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["chib_kang.py", "--quick", "--out", str(tmp_path)])
    chib_kang.main()
    rows = [len(pd.read_csv(tmp_path / f"afns-3-{m}-parameters.csv")) for m in (0, 2)]
    assert rows == [13, 24]  # as in the paper's Tables 3 and 4
    assert pd.read_csv(tmp_path / "log-ppd.csv", index_col=0).stack().between(50, 70).all()
    assert len(list(tmp_path.glob("*.png"))) == 10
