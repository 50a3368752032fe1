"""The flag --curve reads a file as it was meant, or says what stands in the way."""

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from pymc_tsm.cli.starting_curve import starting_curve
from tests.helpers import made_up_frame

RATES = {0.5: 3.3, 2.0: 3.1, 10.0: -0.2}
ANNUAL = "years,rate (annually compounded)\n1,5\n2,4\n"


@pytest.fixture
def read(tmp_path):
    def read(text, compounding=None, extension=(), name="own.csv", **options):
        if text is not None:
            (tmp_path / name).write_text(text)
        reading = dict.fromkeys(("column", "sheet", "units", "maturity_unit")) | options
        return starting_curve(tmp_path / name, compounding, reading, dict(extension))

    return read


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("6m,3.3\n2y,3.1\n10y,-0.2\n", None),
        ("Months;Rate\n0;1\n6;3,3\n24;3,1\n120;-0,2\nSource: us;\n", None),
        (",years,rate\n0,0.5,3.3\n1,2,3.1\n2,10,-0.2\n", "rate"),
        ('"","tenor","rate"\n"1","6m",3.3\n"2","2y",3.1\n"3","10y",-0.2\n', None),
        ("rate,years\n3.3,5e-01\n3.1,2\n-0.2,10\n", None),
        ("years,US,Euro\n,%,%\n,,\n0.5,1,3.3\n2,1,3.1\n10,1,-0.2\n", "euro"),
        ("years,rate (bp)\n0.5,330\n2,310\n10,-20\n", None),
        ("years,zero,discount factor\n0.5,3.3,0.98\n2,3.1,0.94\n10,-0.2,1.02\n", None),
        ("6m,2y,10y\n3.3,3.1,-0.2\n", None),
        ("currency,6m,2y,10y\nUSD,1,1,1\nEUR,3.3,3.1,-0.2\n", "EUR"),
        ("date,6m,2y,10y\n2023-12-29,3.3,3.1,-0.2\n", None),
        ("date,6m,2y,10y\n2023-12-28,3.2,3,-0.1\n2023-12-29,3.3,3.1,-0.2\n", None),
        ("date,term,rate\n2023-12-29,0.5,3.3\n2023-12-29,2,3.1\n2023-12-29,10,-0.2\n", None),
    ],
)
def test_every_layout_gives_the_same_curve(read, text, column):
    assert read(text, column=column).to_dict() == pytest.approx(RATES)


def test_units_and_compounding_are_the_users_or_else_the_files(read):
    continuous = pytest.approx(100 * np.log(1.05))
    assert read("1y,0.05\n2y,0.04\n", "annual", units="decimal")[1.0] == continuous
    assert read(ANNUAL)[1.0] == continuous
    assert read(ANNUAL, "continuous")[1.0] == 5
    assert read("1y,0.05%\n2y,0.04%\n")[1.0] == 0.05
    assert read(ANNUAL, None, {"ufr": 4, "last_liquid_point": 2}).compounding == "annual"


def test_a_panel_is_converted_once(read):
    text = "Annually compounded zero rates\ndate,1y,2y\n2023-12-29,5,4\n"
    for compounding in (None, "annual"):
        assert read(text, compounding)[1.0] == pytest.approx(100 * np.log(1.05))
    extended = read(text, "annual", {"ufr": 3.45, "last_liquid_point": 2})
    assert extended.zero(1, "annual") == pytest.approx(5)
    assert extended.forward(500, "annual") == pytest.approx(3.45)
    with pytest.raises(ValueError, match="With --ufr"):
        read(text, "simple", {"ufr": 3.45, "last_liquid_point": 2})


def test_a_panels_dates_need_not_be_regular(read):
    dates = ["2019-03-07", "2023-12-29", "2023-11-02", "2023-12-28"]
    curve = read("date,1y,5y\n" + "".join(f"{day},{2 + i},4\n" for i, day in enumerate(dates)))
    assert (curve.to_dict(), f"{curve.name:%F}") == ({1.0: 3.0, 5.0: 4.0}, "2023-12-29")


def test_a_panel_gives_its_last_date_even_among_other_sheets(read, tmp_path):
    frame = made_up_frame()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["None"]}).to_excel(book, sheet_name="about", index=False)
        frame.to_excel(book, sheet_name="yields")
    for curve in (read(frame.to_csv()), read(None, name="book.xlsx")):
        np.testing.assert_allclose(curve, frame.iloc[-1])
        assert curve.name == frame.index[-1]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("1y,2\n2y,\n3y,3\n", "own.csv", "no rate at 2y"),
        ("1y,2\n2y,3\n", "EIOPA_2023.csv", "EIOPA compounds annually"),
        ("date,1y,5y\n2023-11-30,3,4\n2023-12-29,3.1,\n", "own.csv", "ends at 1 years"),
    ],
)
def test_a_doubtful_file_gets_a_warning(read, text, name, message):
    with pytest.warns(UserWarning, match=message):
        read(text, name=name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1y,0.05\n2y,0.04\n", "--curve-units"),
        ("1y,2\n2y,x\n", "'x' as a rate"),
        ("1y,2\ntwo,3\n3y,3\n", "'two' as a maturity"),
        ("1y,2\n2y,3\n10Yy,3\n", "'10Yy' as a maturity"),
        ("12,2\n120,3\n", "--curve-maturity-unit"),
        ("years,P\n1,0.97\n2,0.94\n10,0.75\n", "seem to be prices"),
        ("years,forward rate\n1,3\n2,3.1\n", "no zero-coupon rates"),
        ("years,par yield\n1,3\n2,3.1\n", "no zero-coupon rates"),
        (",a,b\n0,1,3.3\n1,2,3.1\n2,10,3\n", "first two columns"),
        ("3.3,1\n3.1,2\n3.2,10\n", "in no order"),
        ("years,rate\n1,3\n1,4\n2,3\n", "several rows"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(tsm.DataError, match=message):
        read(text)


def test_advice_names_no_argument_for_which_the_command_lacks_a_flag(read):
    published = "The Treasury's daily rates\n\ndate,1y,5y,note\n2023-12-29,3,4,7\n"
    with pytest.warns(UserWarning, match="zero rates in a column") as caught:
        read(published)
    with pytest.raises(tsm.DataError, match="month first. Write them as") as refused:
        read("date,1y,5y\n01/02/2023,3,4\n01/03/2023,3,4\n")
    said = " ".join([*(str(each.message) for each in caught), str(refused.value)])
    assert "par or zero-coupon" in said
    assert "=" not in said
