"""Files of settings: what they give a command, what a run writes, and what is refused."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from pymc_tsm import cli
from pymc_tsm.cli import common, inputs, panel_results
from pymc_tsm.cli.settings.commands import with_settings
from tests.helpers import made_up_frame

COMMANDS = {each.callback.__name__: each.callback for each in cli.app.registered_commands}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job").mkdir()
    return tmp_path.resolve()


@pytest.fixture
def calls():
    return []


@pytest.fixture
def run(calls):
    """Run the commands with their own arguments, but with bodies that only write a result."""
    app = typer.Typer(rich_markup_mode=None)

    def later(
        file: inputs.Files,
        first: Annotated[list[int] | None, typer.Option("--from")] = None,
        out: common.Out = None,
        overwrite: common.Overwrite = False,
    ):
        """Stand for a command that is added later."""

    for function in (*(each.__wrapped__ for each in COMMANDS.values()), later):

        def body(name=function.__name__, **arguments):
            calls.append(arguments)
            files = ["later.txt" if name == "later" else "result.txt"]
            place = common.results_folder(arguments["out"], "x", arguments["overwrite"], files)
            with common.plain_messages(), place as results, results.writing() as (path,):
                path.write_text(str(len(calls)))

        body.__wrapped__, body.__annotations__ = function, function.__annotations__
        app.command(function.__name__)(with_settings(body))

    def run(line, settings=None):
        if settings is not None:
            content = settings if isinstance(settings, bytes) else settings.encode()
            Path("job/s.toml").write_bytes(content)
            line += " --settings job/s.toml"
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    return run


@pytest.mark.parametrize(
    ("command", "settings", "flags"),
    [
        ("fit a", 'maturities = ["3m", 10]\nstart = 1990', "--maturities 3m,10 --start 1990"),
        ("fit a", "start = 1990.10\nend = 2001-02-03", "--start 1990.10 --end 2001-02-03"),
        ("fit a", "floor = 0\nview = [3, 0.5]", "--floor 0 --view 3,0.5"),
        ("fit a", 'draws = 2e3\ntune = "50"\ntimeout = 5', "--draws 2000 --tune 50 --timeout 5"),
        ("fit a", 'risk_prices = "free"\nplot-start = 1', "--risk-prices free --plot-start 1"),
        ("fit a", "no-progress = true\ndayfirst = false", "--no-progress --no-dayfirst"),
        ("fit a", 'sheet = 2020\n[columns]\nA = "3m"\nB = 1', "--sheet 2020 --columns A=3m,B=1"),
        ("fit", 'file = "GSW"\nsurveys = "spf"\nbeside = ["acm"]',
         "GSW --surveys spf --beside acm"),
        ("fit", "file = 'in\\a.csv'\nout = 'gsw'", "job/in/a.csv --out job/gsw"),
        ("fit", 'file = ["/a", "~/b"]', f"/a {Path.home()}/b"),
        ("update", 'saved = "ecb"\nfile = "ecb"', "job/ecb ecb"),
        ("curve", 'where = {rating = ["A", "B"], x = 1}', "--where rating=A,B --where x=1"),
        ("curve", "knots = [5]\nsettlement = 2026-03-25T09:00:00",
         "--knots 5y --settlement 2026-03-25"),
        ("curve", "knots = 5", "--knots 5"),
        ("compare a", 'horizons = [12]\nmodels = ["afns", "var"]',
         "--horizons 12 --models afns,var"),
        ("later", 'file = "a"\nfrom = [1, 2]', "job/a --from 1 --from 2"),
        ("demo", "", ""),
    ],
)  # fmt: skip
def test_settings_give_what_flags_give(run, calls, command, settings, flags):
    assert run(command, settings).exit_code == 0
    run(f"{command} {flags}")
    assert calls[0] == calls[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_are_read(run, calls, encoding):
    run("fit", 'file = "données.csv"\r\nseed = 7\r'.encode(encoding))
    assert (calls[0]["file"], calls[0]["seed"]) == ([Path("job/données.csv")], 7)


def test_flags_come_before_the_table_and_the_table_before_the_top(run, calls):
    text = 'file = "a"\nseed = 2\ntune = 3\nstrict = true\n[fit]\nseed = 4\nsheet = ["x", "y"]'
    run("fit", text)
    run("fit b --seed 1 --no-strict --sheet z", text)
    found = [[call[key] for key in ("file", "seed", "tune", "strict", "sheet")] for call in calls]
    assert found == [[[Path("job/a")], 4, 3, True, ["x", "y"]], [[Path("b")], 1, 3, False, ["z"]]]
    run("update old", text)
    assert (calls[2]["file"], calls[2]["sheet"]) == ([Path("job/a")], None)


def test_every_command_takes_settings_and_each_switch_can_be_turned_off():
    for command in typer.main.get_command(cli.app).commands.values():
        assert ["--settings"] in [each.opts for each in command.params]
        assert all(p.secondary_opts for p in command.params if getattr(p, "is_flag", False))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("maturites = 1", "no setting 'maturites'. Did you mean maturities?"),
        ("risk_price = 1", "Did you mean risk_prices?"),
        ("[fitt]\nseed = 1", r"Did you mean \[fit\]"),
        ("[fit]\n[curve]\nknot = 1", "curve has no setting 'knot'. Did you mean knots?"),
        ("models = 1", r"fit takes no models; its nearest key is model.*\[compare\]"),
        ("[curve]\nknots = 1", "settings for curve, and none for fit. Run pymc-tsm curve"),
        ("plot-start = 1\nplot_start = 2", "plot-start is set twice"),
        ("seed = 1\nseed = 2", "line 2|end of document.*each key and each table once"),
        ("draws = 2.5", "draws takes a whole number"),
        ("draws = true", "draws takes a whole number, not true"),
        ("draws = [10]", "draws takes a whole number, not"),
        ("draws = 1", "draws takes .*4"),
        ('strict = "no"', "strict takes true or false, not 'no'"),
        ("floor = false", "floor takes text in quotes, not false"),
        ("maturities = []", "maturities takes text"),
        ('macro = ["a", "b"]', "macro takes a path"),
        ('out = ""', "out takes a path"),
        ("start = 1990-06\n", "not TOML.*line 1.*quotes"),
        ('file = "C:\\Users\\a.csv"\n', "not TOML.*single quotes"),
        ('file = "data\\tbill.csv"', "file has a backslash.*single quotes"),
        ("seed =\xa01", r"not TOML.*invisible character U\+00A0"),
        (b"\x89HDF\r\n\x1a\n\0\0", "not TOML"),
    ],
)
def test_bad_settings_are_one_line_before_any_work(run, calls, settings, message):
    result = run("fit a", settings)
    (line,) = result.output.splitlines()
    assert re.search(f"Error: --settings job.s.toml: .*({message})", line)
    assert (result.exit_code, calls, os.listdir()) == (1, [], ["job"])


def test_a_missing_file_or_argument_is_named(run):
    assert "absent.toml: Cannot open it" in run("fit --settings absent.toml").output
    for result in (run("fit"), run("fit", "file = []"), run("update a", "horizon = 1")):
        assert result.exit_code == 2
        assert "Missing argument" in result.output
        assert "set file in" in result.output


@pytest.mark.parametrize(
    "line",
    [
        "demo --seed 3 --no-progress --beside acm",
        "fit gsw --surveys spf --floor 0 --sheet a --sheet b --target-accept 0.9 --no-refresh",
        "fit {0}/a.csv {0}/ecb --macro {0}/m.csv --columns A=3m --start 1990.10",
        "update {0}/gsw gsw --strict",
        "curve --where rating=A,B --knots 5 --base {0}/old/posterior.nc",
        "compare {0}/a.csv --horizons 1,12 --store {0}/gsw",
        "later fred --from 1 --from 2",
    ],
)
def test_written_settings_repeat_a_run_from_any_folder(run, calls, folder, monkeypatch, line):
    Path("ecb").touch()
    Path("gsw").mkdir()
    run(f"{line.format('.')} --out first --overwrite")
    monkeypatch.chdir("job")
    run(line.format(folder))
    for path in ("../first/settings.toml", "../first"):
        assert run(f"{line.split()[0]} --settings {path}").exit_code == 0
    assert calls[1] == calls[2] == calls[3]
    assert sorted(os.listdir("results")) == ["x", "x-2", "x-3"]
    assert "holds results" in run(f"{line.split()[0]} --settings ../first --out ../first").output


def seeds(folder):
    return {
        path.name: tomllib.loads(path.read_text()).get("demo", {}).get("seed")
        for path in Path(folder).glob("*.toml")
    }


def test_a_run_replaces_only_the_unedited_settings_of_the_results_that_it_replaces(run):
    own = Path("job/settings.toml")
    own.write_text(text := 'out = "."\noverwrite = true  # Mine.\n')
    for seed in (1, 2):
        assert run(f"demo --settings {own} --seed {seed}").exit_code == 0
    assert (own.read_text(), seeds("job")) == (text, {"settings.toml": None, "settings-2.toml": 2})
    assert "holds results" in run(f"demo --settings {own} --no-overwrite").output

    own.unlink()
    Path("job/settings-kept.toml").write_bytes(Path("job/settings-2.toml").read_bytes())
    run("demo --out job --overwrite --seed 3")
    assert seeds("job") == {"settings.toml": 3, "settings-kept.toml": 2}

    run("later gsw --out job")
    own.write_text(own.read_text().replace("seed = 3", "seed = 4"))
    run("demo --out job --overwrite --seed 5")
    assert seeds("job") == {
        "settings.toml": 4, "settings-2.toml": None, "settings-3.toml": 5, "settings-kept.toml": 2,
    }  # fmt: skip


def test_a_real_run_is_repeated_with_the_same_numbers(monkeypatch):
    def run(line):
        return CliRunner().invoke(cli.app, line.split(), catch_exceptions=False).output

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    made_up_frame(60).to_csv("yields.csv")
    options = "--models weighted-walk --maturities 1y,5y,10y --horizons 1,2 --seed 5 --cores 1"
    assert "settings.toml to first" in run(f"compare yields.csv {options} --draws 25 --out first")
    monkeypatch.chdir("job")
    run("compare --settings ../first/settings.toml --out again")
    for name in ("comparison.csv", "settings.toml"):
        assert Path("again", name).read_text() == Path("../first", name).read_text()


def test_a_command_called_as_a_function_leaves_no_untrue_settings(monkeypatch):
    def run_fit(block, out, *_, **__):
        with out as results, results.writing() as paths:
            for path in paths:
                path.write_text(str(len(block.yields)))

    monkeypatch.setattr(panel_results, "run_fit", run_fit)
    made_up_frame(36).to_csv("yields.csv")
    CliRunner().invoke(cli.app, ["fit", "yields.csv", "--out", "out"])
    assert set(os.listdir("out")) == {*common.PANEL_FILES, "settings.toml"}
    cli.fit(Path("yields.csv"), Path("out"), True, end="2002")
    assert set(os.listdir("out")) == set(common.PANEL_FILES)
    assert Path("out/report.html").read_text() == "24"
