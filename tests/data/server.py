"""A publisher's server on loopback, with made-up numbers."""

import io
import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd

from pymc_tsm.data.sources import downloads, progress
from tests.helpers import made_up_frame

YEARS = [1, 2, 3, 5, 7, 10]
DAILY = made_up_frame(780, "B", YEARS, "2021-01-04").rename_axis("Date") + 4


def spf_table(variable, statistic="mean"):
    """Return a table in the layout of the Survey of Professional Forecasters."""
    horizons = [""] if variable.endswith("10") else "123456ABC" + "D" * (variable == "tbill")
    table = pd.DataFrame({"YEAR": [2018, 2018, 2019, 2019], "QUARTER": [3, 4, 1, 2]})
    for place, horizon in enumerate(horizons):
        level = 2 + place / 10 + (statistic == "median") / 20
        table[variable.upper() + horizon] = [None, level, level + 0.25, level + 0.5]
    return table.round(4)


def tips_file(zero):
    """Return some real yields, by whole years, in the layout of the Federal Reserve's file."""
    notes = ['"Note: made up."', '"Rates of inflation compensation (""breakeven"" rates), too."']
    notes += ["", "Series,Compounding Convention,Mnemonic(s)"]
    for title, stem, code in ("TIPS Yields", "TIPS", "Y"), ("Inflation Compensation", "BKEVEN", ""):
        notes += [
            title,
            f"Zero-coupon,Continuously Compounded,{stem}{code}XX",
            f"Par,Coupon-Equivalent,{stem}PYXX",
            f"Instantaneous forward,Continuously Compounded,{stem}FXX",
            f"One-year forward,Coupon-Equivalent,{stem}1FXX",
            f"Five-to-ten-year forward,Coupon-Equivalent,{stem}5F5",
        ]
    stems = "TIPSY", "TIPSPY", "TIPSF", "BKEVEN", "BKEVENPY", "BKEVENF"
    columns = {f"{stem}{n:02.0f}": zero[n] + i for i, stem in enumerate(stems) for n in zero}
    others = "BETA0 BETA1 TAU1 TIPS1F04 TIPS1F09 TIPS5F5 BKEVEN1F4 BKEVEN1F9 BKEVEN5F05"
    table = pd.DataFrame(columns).assign(**dict.fromkeys(others.split(), 1.5), TAU2=None)
    return "\n".join([*notes, "", table.sort_index(axis=1).rename_axis("Date").to_csv(na_rep="NA")])


def _body(path):
    if match := re.search(r"forecasters/data-files/files/(mean|median)_(\w+)_level.xlsx", path):
        spf_table(match[2], match[1]).to_excel(book := io.BytesIO(), index=False, na_rep="#N/A")
        return book.getvalue()
    return _table(path).encode()


def _table(path):
    if path == "/data/yield-curve-tables/feds200628.csv":
        frame = DAILY.rename(columns="SVENY{:02}".format).assign(BETA0=1.5, SVENPY01=9)
        return '"Note: made up."\n\n' + frame.to_csv()
    if path == "/data/yield-curve-tables/feds200805.csv":
        return tips_file(DAILY.iloc[:, 1:] - 5)
    if match := re.fullmatch(r"/graph/fredgraph.csv\?id=([A-Z]+(\d+?)(00\.B)?)", path):
        return DAILY[int(match[2])].rename(match[1]).rename_axis("observation_date").to_csv()
    if match := re.search(r"daily-treasury-rates.csv/(\d+)/all\?type=daily_treasury_yield", path):
        year = DAILY[DAILY.index.year == int(match[1])]
        return year[::-1].add_suffix(" Yr").to_csv(date_format="%m/%d/%Y")
    codes = re.search(r"/service/data/YC/B.U2.EUR.4F.G_N_A.SV_C_YM.(.+)\?format=csvdata", path)[1]
    series = [
        {"KEY": f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code}", "FREQ": "B", "DATA_TYPE_FM": code,
         "TIME_PERIOD": DAILY.index, "OBS_VALUE": DAILY[int(code[3:-1])]}
        for code in codes.split("+")
    ]  # fmt: skip
    return pd.concat(map(pd.DataFrame, series)).to_csv(index=False)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.user_agent = self.headers["User-Agent"]
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "slow":
            return time.sleep(0.5)
        stand_ins = {"page": b"<html>\nSign in</html>", "empty": b""}
        body = stand_ins[fault] if fault in stand_ins else _body(self.path)
        self.send_response(fault if isinstance(fault, int) else 200)
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:500] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@contextmanager
def publisher(monkeypatch, cache):
    """Send all downloads to a server that records them in `asked`, and fails as `faults` says."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.asked, server.faults, server.retry_after = [], [], None
        monkeypatch.setenv("PYMC_TSM_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("PYMC_TSM_CACHE", str(cache))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(downloads, "WAITS", (0, 0, 0))
        monkeypatch.setattr(progress, "QUIET_SECONDS", 600)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
