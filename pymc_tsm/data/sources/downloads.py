"""Downloads, kept in a cache."""

import hashlib
import io
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from email.utils import mktime_tz, parsedate_tz
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pooch
import requests
from rich.progress import Progress

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.files import atomic
from pymc_tsm._version import __version__
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.limits import check_size
from pymc_tsm.data.sources.progress import download_progress

_FRESH = 12 * 3600
#: Seconds to wait before each attempt, unless the server asks for longer.
WAITS = (0.0, 1.0, 3.0)
_LONGEST_WAIT = 60
# FRED is reported to leave a request unanswered unless it begins with a well-known client's name.
_USER_AGENT = f"{requests.utils.default_user_agent()} pymc-tsm/{__version__}"


class DownloadError(OSError):
    """A publisher's file could not be had."""


class NotPublishedError(DownloadError):
    """The server answered, but it has no such table."""


class _Body(io.BytesIO):
    def __init__(self, display: Progress) -> None:
        self._display = display

    def write(self, data: Any) -> int:
        check_size(self.tell() + len(data), "The download")
        self._display.advance(self._display.task_ids[0], len(data))
        return super().write(data)


def cache_folder() -> Path:
    """Return where downloads are kept."""
    return Path(os.environ.get("PYMC_TSM_CACHE") or pooch.os_cache("pymc_tsm")).expanduser()


def _retry_after(response: Any) -> float:
    """Return the seconds that a server asks us to wait, which it gives as a number or a date."""
    text = response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    moment = parsedate_tz(text)
    return mktime_tz(moment) - time.time() if moment and moment[0] <= date.max.year else 0.0


@dataclass
class Downloader:
    """Fetches a number of files from one publisher, one after another."""

    count: int
    refresh: bool | None
    timeout: float
    display: Progress
    _place: int = 0
    # Once the server has asked for a long pause, it is not asked for the remaining files.
    _refusal: str = ""

    def _show(self, remark: str = "") -> None:
        description = f"file {self._place} of {self.count}{remark}"
        self.display.update(self.display.task_ids[0], description=description)

    def _download(self, url: str) -> bytes:
        """Return what an address holds. A failure that may pass is tried again."""
        if self._refusal:
            raise DownloadError(self._refusal)
        get = pooch.HTTPDownloader(
            timeout=self.timeout, chunk_size=1 << 16, headers={"User-Agent": _USER_AGENT}
        )
        asked = 0.0
        for wait in WAITS:
            if wait := max(wait, asked):
                self._show(f", trying again after {wait:.0f} s")
                time.sleep(wait)
            self._show()
            asked = 0.0
            try:
                get(url, body := _Body(self.display), None)
                return body.getvalue()
            except requests.HTTPError as error:
                status = error.response.status_code
                cause = f"the server answered with HTTP status {status}"
                if status < 500 and status not in (408, 429):
                    raise (NotPublishedError if status == 404 else DownloadError)(cause) from None
                if (asked := _retry_after(error.response)) > _LONGEST_WAIT:
                    break
            except requests.Timeout:
                cause = f"there was no answer in {self.timeout:g} s, which timeout= can raise"
            except requests.exceptions.SSLError:
                cause = "the server's certificate was not trusted"
            except requests.RequestException:
                cause = "the connection failed, so you may be offline"
        if asked > 0:
            cause = self._refusal = f"{cause}, and asked for a pause of {asked:.0f} s"
        raise DownloadError(cause)

    def _checked(self, url: str, check: Callable[[bytes], Any]) -> bytes:
        try:
            check(content := self._download(url))
        except DataError as error:
            raise NotPublishedError(f"the answer was not the table expected ({error})") from None
        return content

    def fetch(self, url: str, check: Callable[[bytes], Any], final: date = date.max) -> Path:
        """Return the cached copy of an address. A download replaces it only if it passes `check`.

        A copy made on or after the date `final` never grows stale.
        """
        self._place += 1
        if mirror := os.environ.get("PYMC_TSM_MIRROR"):
            url = mirror.rstrip("/") + url.partition(urlsplit(url).netloc)[2]
        digest = hashlib.sha256(url.encode()).hexdigest()[:16]
        path = cache_folder() / f"{urlsplit(url).hostname}-{digest}.csv"
        saved = path.stat().st_mtime if path.is_file() else None
        if saved is not None and not self.refresh:
            is_fresh = time.time() - saved < _FRESH or date.fromtimestamp(saved) >= final
            if is_fresh or self.refresh is False:
                return path
        try:
            content = self._checked(url, check)
        except DownloadError as error:
            problem = f"Cannot download {url}: {error}."
            if saved is None or self.refresh:
                remedy = "Try again later, or save that address from a browser and read the file."
                raise type(error)(f"{problem} {remedy}") from None
            made = datetime.fromtimestamp(saved)
            warn_caller(f"{problem} Using the copy of {made:%Y-%m-%d %H:%M}.")
            return path
        try:
            with atomic(path) as temporary:
                temporary.write_bytes(content)
        except OSError as error:
            raise DownloadError(
                f"Cannot write to {path.parent}: {error.strerror}. Set PYMC_TSM_CACHE to a new "
                "folder."
            ) from error
        return path


@contextmanager
def downloading(
    publisher: str, count: int, refresh: bool | None, timeout: float
) -> Iterator[Downloader]:
    """Yield a `Downloader` for a number of files, and show its progress if it takes long."""
    if not (isinstance(timeout, Real) and 0 < timeout < 1e6):
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    with download_progress(f"Downloading from {publisher}") as display:
        yield Downloader(count, refresh, timeout, display)
