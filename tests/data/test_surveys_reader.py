import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pymc_tsm as tsm
from tests.data.server import publisher, spf_table
from tests.helpers import data_file

pytestmark = pytest.mark.filterwarnings("error")

SPAN = ["start_years", "end_years"]
TIDY = "date,variable,start_years,end_years,value\n"


def read(text, **options):
    return tsm.read_surveys(io.StringIO(text), **options)


def continuous(discount):
    price = 1 - discount / 100 * 91 / 360
    return -100 * np.log(price) / (91 / 365)


@pytest.fixture
def spf():
    return tsm.read_surveys([spf_table(name) for name in ("tbill", "bill10", "cpi", "cpi10")])


def test_the_spfs_spans_in_months(spf):
    months = 12 * spf.set_index(["date", "source"])[SPAN]
    february = {
        "TBILL3": (1, 4), "TBILL4": (4, 7), "TBILL5": (7, 10), "TBILL6": (10, 13),
        "TBILLB": (10, 22), "TBILLC": (22, 34), "TBILLD": (34, 46), "BILL10": (-2, 118),
        "CPI3": (0, 3), "CPI4": (3, 6), "CPI5": (6, 9), "CPI6": (9, 12),
        "CPIB": (9, 21), "CPIC": (21, 33), "CPI10": (-3, 117),
    }  # fmt: skip
    november = {"TBILL3": (1, 4), "TBILLB": (1, 13), "CPIB": (0, 12), "CPI10": (-12, 108)}
    assert len(months.loc["2019-02-28"]) == len(february)
    for date, spans in [("2019-02-28", february), ("2018-11-30", november)]:
        assert_allclose(months.loc[date].loc[[f"SPF {code}" for code in spans]], [*spans.values()])


def test_the_spfs_bills_are_converted_and_its_inflation_is_not(spf):
    first = spf[spf.date == "2018-11-30"].set_index("source")
    columns = ["variable", "value", "basis"]
    bill = ["tbill_3m", pytest.approx(continuous(2.2)), "continuous"]
    assert first.loc["SPF TBILL3", columns].tolist() == bill
    assert first.loc["SPF CPI3", columns].tolist() == ["cpi_inflation", 2.2, "as given"]
    raw = tsm.read_surveys(spf_table("tbill"), basis="as given")
    assert raw.loc[0, columns].tolist() == ["tbill_3m", 2.2, "as given"]


def test_a_late_spf_is_dated_by_its_release(spf):
    late = spf.loc[spf.published != spf.date, ["date", "published"]].drop_duplicates()
    assert late.astype(str).to_numpy().tolist() == [["2019-02-28", "2019-03-22"]]


def test_the_spf_reads_the_same_from_a_workbook_and_from_text(tmp_path):
    table = spf_table("tbill")
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        spf_table("unemp").to_excel(book, sheet_name="UNEMP", index=False)
        table.to_excel(book, sheet_name="TBILL", index=False, na_rep="#N/A")
    # Statistical programs may save the year and the quarter with decimals too.
    table.astype(float).to_csv(tmp_path / "tbill.csv", sep=";", decimal=",", na_rep="#N/A")
    for source in (tmp_path / "all.xlsx", tmp_path / "tbill.csv", [table, table[1:]]):
        assert_frame_equal(tsm.read_surveys(source), tsm.read_surveys(table))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (spf_table("tbill").assign(ID=1, INDUSTRY=2), "individual forecasters.*mean or the median"),
        (spf_table("rgdp"), "RGDP1.*TBILL, BILL10, CPI or CPI10"),
        (spf_table("stock10"), "STOCK10.*TBILL, BILL10, CPI or CPI10"),
        ([spf_table("tbill"), spf_table("tbill", "median")], "TBILL3.*twice.*mean or its median"),
    ],
)
def test_other_files_of_the_spf_are_refused(source, message):
    with pytest.raises(tsm.DataError, match=message):
        tsm.read_surveys(source)


@pytest.mark.parametrize("basis", [None, "discount"])
def test_the_result_reads_back_unchanged(spf, basis):
    assert isinstance(spf.index, pd.RangeIndex)
    assert spf.date.is_monotonic_increasing
    for saved in (spf.to_csv(), spf[::-1].to_csv(index=False)):
        assert_frame_equal(read(saved, basis=basis), spf, check_exact=True)
    for frame in (spf, spf.set_index("date")):
        assert_frame_equal(tsm.read_surveys(frame, basis=basis), spf, check_exact=True)
    assert_frame_equal(read(spf[:1].to_csv(), basis=basis), spf[:1])


def test_a_tidy_table_is_converted_only_on_request():
    rows = ["3-month T-bill,1,1,4", "Policy rate,1,1,4", "CPI,0,10,4", "CPI,1,2,NA"]
    text = TIDY + "\n".join(f"2024-01-31,{row}" for row in rows)
    surveys = read(text)
    assert surveys[["variable", "value", "source", "basis"]].to_numpy().tolist() == [
        ["cpi_inflation", 4, "0y-10y", "as given"],
        ["short_rate", 4, "1y", "as given"],
        ["tbill_3m", 4, "1y", "as given"],
    ]
    assert surveys.published.equals(surveys.date)
    assert_allclose(read(text, basis="discount").value, [4, 4, continuous(4)])
    assert_allclose(read("date,1y\n2024-01-31,4", basis="discount").value, continuous(4))


@pytest.mark.parametrize(
    ("target", "months"),
    [
        ("end of 2026", (18, 18)),
        ("End-2026", (18, 18)),
        ("end of 2026Q1", (9, 9)),
        ("2026-06-15", (11.5, 11.5)),
        ("2026", (6, 18)),
        ("2026 average", (6, 18)),
        ("2025", (-6, 6)),
        ("2026Q4", (15, 18)),
        ("Dec 2026", (17, 18)),
        ("1y", (12, 12)),
        ("5y-10y", (60, 120)),
    ],
)
def test_a_target_in_a_cell_or_in_a_heading(target, months):
    long = read(f"Target,Survey date,Forecast\n{target},2025-06-30,3.5")
    assert_allclose(12 * long[SPAN], [months])
    assert long.loc[0, ["variable", "value", "source"]].tolist() == ["short_rate", 3.5, target]
    assert_frame_equal(read(f"date,{target}\n2025-06-30,3.5"), long)
    assert_frame_equal(tsm.read_surveys(pd.Series(3.5, long.date.to_numpy(), name=target)), long)


def test_targets_that_are_over_and_columns_of_text_are_left_out_with_a_notice():
    text = "date,2024,end of 2025,note\n2024-06-30,5,4,a\n2024-12-31,5,3,\n2025-06-30,,2,b"
    with pytest.warns(UserWarning, match="Left out") as notices:
        assert read(text).value.tolist() == [5, 4, 3, 2]
    assert "columns 'note'" in str(notices[0].message)
    assert "1 of 5 forecasts, whose target is over" in str(notices[1].message)


def test_one_date_shows_the_order_of_day_and_month_for_all():
    text = "published,date,target,value\n03/02/2025,01/02/2025,31/12/2025,3\n,01/03/2025,1y,3"
    assert read(text).published.astype(str).tolist() == ["2025-02-03", "2025-03-01"]
    with pytest.raises(tsm.DataError, match="dayfirst"):
        read(text.replace("31/12", "01/12"))


def test_surveys_with_different_sources_may_share_a_span():
    assert len(read("date,source,1y\n2024-01-31,Dealers,3\n2024-01-31,Economists,4")) == 2


def test_small_values_need_their_unit():
    text = "date,1y,2y\n2011-11-30,0.035,0.04"
    with pytest.raises(tsm.DataError, match='may be decimals. Pass units="decimal"'):
        read(text)
    assert_allclose(read(text, units="decimal").value, [3.5, 4])
    assert_frame_equal(read(text + "%"), small := read(text, units="percent"))
    assert small.value.tolist() == [0.035, 0.04]
    with pytest.warns(UserWarning, match="may be decimals.*read as percent"):
        assert_frame_equal(read(small.to_csv()), small)
    with pytest.warns(UserWarning, match="may be decimals.*read as percent"):
        read("YEAR,QUARTER,TBILL3\n2011,4,0.05")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (TIDY + "2024-01-31,gdp,1,1,3", "'gdp' is not one of tbill_3m"),
        (TIDY + "2024-01-31,cpi,1,1,3\n2024-01-31,,1,1,3", "variable '' is not one of"),
        (TIDY + "2024-01-31,cpi,2,1,3", "runs from 2 to 1 years"),
        (TIDY + "2024-01-31,cpi,2025,2026,3", "in years from its date"),
        (TIDY + "2024-01-31,cpi,1,1,3\n2024-01-31,cpi,,1,3", "runs from nan"),
        (TIDY + "2024-01-31,cpi,1,1,high", "'high' as its value"),
        (TIDY + "2024-01-31,cpi,1,1,350", "350% a year, which is not credible"),
        (TIDY + "2024-01-31,cpi,1,1,-999", "not credible"),
        (TIDY + "2024-01-31,cpi,1,1,NA", "Every forecast is missing"),
        (TIDY + "2024-01-31,cpi,1,1,3\n2024-01-31,cpi,1,1,4", "given twice"),
        ("date,value\n2024-01-31,3", "Add start_years and end_years"),
        ("date,target,answer\n2024-01-31,2025,3", 'none headed "value"'),
        ("date,target,mean,median\n2024-01-31,2025,3,3", "'mean', 'median' have the same meaning"),
        ("target,value\n2025-12-31,3\n2026-12-31,3", "when the forecasts were made"),
        ("date,soon\n2024-01-31,3", "Cannot tell what 'soon' forecasts"),
        ("date,3,12\n2024-01-31,3,3", "12 could be in months or years"),
        (",CPI,CPI\ndate,1y,2y\n2024-01-31,3,3", "second row of headings"),
        ("date,2020\n2024-01-31,3", "Every forecast's target is over"),
        ("date,basis,1y\n2024-01-31,annual,3", "'annual' is unknown. Use one of discount"),
        ("date,published,1y\n2024-01-31,later,3", "Cannot read 'later' as a date"),
    ],
)
def test_a_bad_table_is_refused(text, message):
    with pytest.raises(tsm.DataError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["units", "basis"])
def test_a_bad_argument_is_named(name):
    with pytest.raises(tsm.DataError, match=f"^{name} must be one of"):
        tsm.read_surveys([spf_table("tbill"), spf_table("cpi")], **{name: "other"})


def test_the_download(monkeypatch, tmp_path):
    with publisher(monkeypatch, tmp_path) as server:
        with pytest.raises(ValueError, match="statistic must be"):
            tsm.datasets.spf("mode")
        server.faults = ["page"]
        with pytest.raises(OSError, match="web page"):
            tsm.datasets.spf()
        for statistic in ("mean", "median", "mean"):
            tables = [spf_table(name, statistic) for name in ("tbill", "bill10")]
            assert_frame_equal(tsm.datasets.spf(statistic), tsm.read_surveys(tables))
        assert len(server.asked) == 5


def test_the_real_workbooks_agree_with_a_table_made_from_them():
    names = ("tbill", "bill10", "cpi", "cpi10")
    ours = tsm.read_surveys([data_file(f"mean_{name}_level.xlsx", "publishers") for name in names])
    theirs = pd.read_csv(data_file("us_surveys.csv"), parse_dates=["date"])
    assert len(tsm.read_surveys(data_file("us_surveys.csv"))) == len(theirs) == len(ours)
    ours, theirs = (each.set_index(["date", "source"]).sort_index() for each in (ours, theirs))
    assert ours.index.tolist() == theirs.index.tolist()
    assert ours.variable.tolist() == theirs.variable.tolist()
    is_bill = theirs.variable == "tbill_3m"
    assert_allclose(ours.value, theirs.value.mask(is_bill, continuous(theirs.value)), atol=1e-10)
    # That table starts the ten-year spans at the survey's date, and not with the survey's year.
    month = theirs.index.get_level_values("date").month
    passed = np.where(theirs.end_years == 10, np.where(is_bill, month, month + 1) / 12, 0)
    assert_allclose(ours[SPAN], theirs[SPAN] - passed[:, None], atol=5e-5)
