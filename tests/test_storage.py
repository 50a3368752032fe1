import errno
import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from distributed import Client

import pymc_tsm as tsm
from pymc_tsm._backend.compat import groups_of
from pymc_tsm._backend.evaluate import evaluate
from tests.helpers import MACRO_PARAMS, PARAMS, made_up_frame, made_up_macro, point_posterior

FIXTURES = sorted(Path(__file__).with_name("fixtures").glob("format-*.nc"))


def elaborate_block():
    """The block in the frozen files. It must not change."""
    frame = made_up_frame(20, "W-WED").drop(pd.Timestamp("2001-02-14"))
    macro = made_up_macro(tsm.Yields(frame).dates).rename(columns={"activity": "é/=<b>"})
    priors = {
        "decay": pm.Gamma.dist(mu=0.07, sigma=0.01),
        "transition": pm.Truncated.dist(pm.StudentT.dist(nu=4, mu=0.9, sigma=0.1), lower=0),
        "shock_sd": pm.Exponential.dist(lam=[1, 2, 3, 4, 5]),
        "shock_corr": pm.LKJCorr.dist(n=5, eta=2),
        "error_var": pm.InverseGamma.dist(3, 0.02),
        "risk_price": [0, 0.1, 0.2],
    }
    return tsm.AFNS(tsm.Yields(frame), macro, "diagonal", priors=priors, name="uk")


DIAGONAL = {**MACRO_PARAMS, "transition": 0.9}


def assert_same_block(loaded, block):
    assert repr(loaded) == repr(block)
    assert (loaded.yields, loaded.yields.calendar) == (block.yields, block.yields.calendar)
    pd.testing.assert_frame_equal(loaded.macro, block.macro, check_column_type=False)
    np.testing.assert_equal(dict(loaded.fixed), dict(block.fixed))
    point = block.space.free_values(block.space.checked(DIAGONAL))
    ours, theirs = (
        {rv.name: float(evaluate(pm.logp(rv, point[rv.name]).sum())) for rv in b.model().free_RVs}
        for b in (loaded, block)
    )
    # PyMC 5 takes some constants of the original in single precision.
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_a_fit_comes_back_whole_and_arviz_opens_it(fitted, tmp_path):
    block, idata = fitted
    tsm.save(block, idata, tmp_path / "new" / "fit.nc")
    loaded_block, loaded = tsm.load(tmp_path / "new" / "fit.nc")
    assert type(loaded) is type(idata)
    assert groups_of(loaded).keys() == groups_of(idata).keys()
    for name, group in groups_of(idata).items():
        xr.testing.assert_identical(groups_of(loaded)[name], group)
    xr.testing.assert_identical(tsm.forecast(loaded_block, loaded), tsm.forecast(block, idata))
    tsm.save(loaded_block, loaded, tmp_path / "new" / "fit.nc")
    opened = az.from_netcdf(tmp_path / "new" / "fit.nc")
    np.testing.assert_array_equal(opened.posterior["decay"], idata.posterior["decay"])


def test_a_fit_is_saved_and_loaded_while_a_dask_client_is_open(fitted, tmp_path):
    with Client(n_workers=0, host="127.0.0.1", dashboard_address=None):
        tsm.save(*fitted, tmp_path / "fit.nc")
        loaded = tsm.load(tmp_path / "fit.nc")[1]
    xr.testing.assert_identical(groups_of(loaded)["posterior"], groups_of(fitted[1])["posterior"])


def test_options_priors_and_awkward_metadata_come_back(tmp_path):
    block = elaborate_block()
    idata = point_posterior(block, DIAGONAL, draws=3)
    idata["posterior"].attrs.update(settings={"a": [1, None]}, flag=True)
    idata["posterior"]["note"] = xr.DataArray(np.array([None, "diverged"]), dims="chain")
    tsm.save(block, idata, tmp_path / "fit.nc")
    loaded_block, loaded = tsm.load(tmp_path / "fit.nc")
    assert_same_block(loaded_block, block)
    assert loaded.posterior.attrs == {"settings": {"a": [1, None]}, "flag": True}
    assert list(loaded.posterior["note"].values) == ["", "diverged"]


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_files_from_every_release_open(path):
    block, idata = tsm.load(path)
    assert_same_block(block, elaborate_block())
    expected = tsm.term_premia(block, point_posterior(block, DIAGONAL, draws=3))
    xr.testing.assert_allclose(tsm.term_premia(block, idata), expected)


def test_a_prior_that_needs_code_is_named_and_never_replaced(tmp_path):
    custom = pm.math.abs(pm.Normal.dist(0, 0.1))
    block = tsm.AFNS(tsm.Yields(made_up_frame()), priors={"decay": custom})
    with pytest.warns(UserWarning, match="prior of decay"):
        tsm.save(block, point_posterior(block, PARAMS), tmp_path / "fit.nc")
    loaded, idata = tsm.load(tmp_path / "fit.nc")
    assert tsm.states(loaded, idata, draws=2).equals(tsm.states(block, idata, draws=2))
    with pytest.raises(ValueError, match="was not saved"):
        tsm.fit(loaded)
    assert "decay" in loaded.model(decay=custom).named_vars


def test_a_failed_save_leaves_the_old_file_and_a_good_one_its_mode(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "disk full")

    fit, path = tsm.load(FIXTURES[0]), tmp_path / "fit.nc"
    path.write_bytes(b"old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full.*fit.nc"):
        patch.setattr("os.fsync", fail)
        tsm.save(*fit, path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
    tsm.save(*fit, path)
    assert path.stat().st_mode == mode


def test_damage_anywhere_in_a_file_is_found(tmp_path):
    tsm.save(*tsm.load(FIXTURES[0]), path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for place in np.linspace(0, len(whole) - 1, 100).astype(int):
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in {flipped, whole[:place].ljust(len(whole), b"\0")} - {whole}:
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match="is damaged.*Restore it"):
                tsm.load(path)


def test_another_program_may_copy_a_file_or_add_a_group_but_not_change_one(tmp_path):
    tsm.save(*tsm.load(FIXTURES[0]), tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        tree.to_netcdf(tmp_path / "copy.nc", engine="h5netcdf")
    tsm.load(tmp_path / "copy.nc")
    path = tmp_path / "fit.nc"
    with h5py.File(path, "r+") as file:
        file["posterior/draw"][0] += 1
    with pytest.raises(ValueError, match="is damaged"):
        tsm.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, "a", group="more", engine="h5netcdf")
    with pytest.raises(ValueError, match="digest of posterior does not match"):
        tsm.load(path)
    with h5py.File(path, "r+") as file:
        del file["pymc_tsm"].attrs["digests"]
    assert "more" in groups_of(tsm.load(path)[1])


def test_files_that_cannot_be_loaded(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(FileNotFoundError, match="no file"):
        tsm.load(path)
    path.write_bytes(FIXTURES[0].read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        tsm.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="holds no block"):
        tsm.load(path)
    for key, value, message in (
        ("block", "eval", "unknown kind"),
        ("format_version", 99, "Upgrade"),
    ):
        shutil.copy(FIXTURES[0], path)
        with h5py.File(path, "r+") as file:
            file["pymc_tsm"].attrs[key] = value
        with pytest.raises(ValueError, match=message):
            tsm.load(path)


def spread_block():
    """The block in the frozen file of bonds. It must not change."""
    table = pd.DataFrame(
        {
            "isin": ["A", "B", "é/<b>", "D", "E"],
            "rating": ["AA", "A", "A", "", "A"],
            "issue": pd.to_datetime(["2025-05-01", None, None, None, None]),
            "maturity": ["2027-02-28", "2030-11-15", "2035-01-20", "2040-06-30", "2045-06-30"],
            "coupon": [4.5, 2.0, 0.0, 5.0, 4.0],
            "clean_price": [101.25, 91.5, 66.0, 104.0, np.nan],
        }
    )
    with pytest.warns(UserWarning, match="without a price"):
        bonds = tsm.Bonds(table, settlement="2025-06-30", frequency=1, day_count="30/360")
    curve = tsm.SplineCurve(bonds, [5], 1, errors="student", priors={"knot_sd": 0.1})
    values = {"coef": [2.5, 0.1, -0.05], "error_sd": 0.2, "error_df": 4}
    base = curve, point_posterior(curve, values, draws=2)
    return tsm.CreditSpread(bonds, base, 1, ceiling=5, weights="duration", name="acme")


def test_saved_bonds_come_back_whole(tmp_path):
    block, params = spread_block(), {"spread": [1.0, 0.01], "error_sd": 0.3}
    tsm.save(block, point_posterior(block, params, draws=2), tmp_path / "fit.nc")
    for file in tmp_path / "fit.nc", Path(__file__).with_name("fixtures") / "bonds-format-1.nc":
        loaded, idata = tsm.load(file)
        assert repr(loaded) == repr(block)
        assert (loaded.bonds, loaded.bonds.left_out) == (block.bonds, {"without a price": ["E"]})
        assert loaded.loglike(params) == pytest.approx(block.loglike(params))
        assert tsm.curves(loaded, idata, [10])["spread"].mean() == pytest.approx(1.1)
