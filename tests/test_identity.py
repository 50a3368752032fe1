"""A fit belongs to its block."""

from dataclasses import replace

import pandas as pd
import pytest

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from tests.helpers import made_up_frame, point_posterior
from tests.test_released import RELEASE

YIELDS = tsm.Yields(made_up_frame())


def released(name):
    """Return a released fit with no record of its model, as `pm.sample` gives one."""
    block, idata = tsm.load(RELEASE / f"{name}.nc")
    idata["posterior"].attrs.clear()
    return block, idata


def recorded(block):
    """Return one point as `fit` would record it."""
    idata = point_posterior(block, block.start(), draws=2)
    idata["posterior"].attrs.update(block.fingerprint)
    return idata


def refuses(block, idata, message, folder):
    for use in (tsm.term_premia, tsm.forecast, lambda *fit: tsm.save(*fit, folder / "fit.nc")):
        with pytest.raises(ValueError, match=f"another block: .*{message}"):
            use(block, idata)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("fitted", "other", "message"),
    [
        (tsm.ShadowRate, tsm.AFNS, "floor is 0, and this block's is none"),
        (tsm.AFNS, tsm.ShadowRate, "floor is none"),
        (tsm.ShadowRate, lambda y: tsm.ShadowRate(y, floor=-0.5), "this block's is -0.5"),
        (lambda y: tsm.TermStructure(y, floor=None), tsm.AFNS, "error_persistence"),
        (tsm.AFNS, lambda y: tsm.AFNS(tsm.Yields(made_up_frame(freq="B"))), "monthly, and this"),
    ],
)
def test_another_models_draws_are_refused(fitted, other, message, tmp_path):
    refuses(other(YIELDS), recorded(fitted(YIELDS)), message, tmp_path)


def test_blocks_that_differ_only_in_priors_or_class_share_their_draws():
    idata = recorded(tsm.AFNS(YIELDS))
    plain = {"risk_prices": "free", "errors": "independent", "volatility": "constant"}
    for block in tsm.AFNS(YIELDS, priors="paper"), tsm.TermStructure(YIELDS, floor=None, **plain):
        assert tsm.term_premia(block, idata).equals(tsm.term_premia(tsm.AFNS(YIELDS), idata))


def test_a_result_without_a_record_is_known_by_its_data_and_variables(tmp_path):
    block, idata = released("afns-macro")
    frame = block.yields.frame
    refuses(tsm.AFNS(block.yields, 100 * block.macro), idata, "values of inflation", tmp_path)
    block, idata = released("afns-surveys")
    refuses(tsm.AFNS(block.yields), idata, "with the series survey 1y", tmp_path)
    block, idata = released("shadow")
    refuses(tsm.AFNS(block.yields), idata, "the parameter floor", tmp_path)
    block, idata = released("afns")
    daily = tsm.Yields(frame.set_axis(pd.bdate_range("2010-01-01", periods=len(frame))))
    refuses(tsm.AFNS(daily), idata, "another frequency", tmp_path)
    refuses(tsm.AFNS(tsm.Yields(block.yields.frame + 3)), idata, "other values of 3m", tmp_path)


def test_a_released_file_knows_its_floor_and_its_macro_means(tmp_path):
    block, idata = tsm.load(RELEASE / "shadow.nc")
    refuses(replace(block, floor=-1), idata, "floor is 0", tmp_path)
    block, idata = tsm.load(RELEASE / "afns-macro.nc")
    refuses(replace(block, macro_means=[50]), idata, "this block's is 50", tmp_path)
    later = block.yields.frame.iloc[-2:].shift(2, "ME")
    with pytest.warns(UserWarning):
        block, idata = tsm.update(block, idata, tsm.Yields(later, freq="monthly"))
    refuses(replace(block, macro=100 * block.macro), idata, "values of inflation", tmp_path)


def test_a_revised_sample_gets_a_warning_and_an_update_none(tmp_path):
    block, idata = released("afns-macro")
    with pytest.warns(UserWarning, match="tsm.update"):
        tsm.term_premia(tsm.AFNS(block.yields, block.macro + 0.01), idata)
    frame = made_up_frame() - made_up_frame().iloc[:-1].min().min() + 0.1
    frame.iloc[-1, 0] = -0.15
    early = tsm.TermStructure(tsm.Yields(frame.iloc[:-1]))
    with pytest.warns(tsm.RefitWarning, match="floor"):
        longer, carried = tsm.update(early, recorded(early), tsm.Yields(frame))
    tsm.save(longer, carried, tmp_path / "fit.nc")
    assert tsm.term_premia(*tsm.load(tmp_path / "fit.nc")).sizes["date"] == len(frame)
    with pytest.raises(ValueError, match="their floor is 0"):
        tsm.term_premia(longer, from_groups({"posterior": groups_of(carried)["posterior"]}, {}))
