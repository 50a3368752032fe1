"""Downloads, kept in a cache."""

import hashlib
import io
import os
import time
from collections.abc import Callable
from datetime import date, datetime
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pooch
import requests

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.files import atomic
from pymc_tsm._version import __version__
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.limits import check_size

_FRESH = 12 * 3600
#: Seconds to wait before each attempt.
WAITS = (0.0, 1.0, 3.0)


class DownloadError(OSError):
    """A publisher's file could not be had."""


class _Body(io.BytesIO):
    def write(self, data: Any) -> int:
        check_size(self.tell() + len(data), "The download")
        return super().write(data)


def cache_folder() -> Path:
    """Return where downloads are kept."""
    return Path(os.environ.get("PYMC_TSM_CACHE") or pooch.os_cache("pymc_tsm")).expanduser()


def _download(url: str, timeout: float) -> bytes:
    """Return what an address holds. A failure that may pass is tried again."""
    get = pooch.HTTPDownloader(
        timeout=timeout, chunk_size=1 << 16, headers={"User-Agent": f"pymc-tsm/{__version__}"}
    )
    for wait in WAITS:
        time.sleep(wait)
        try:
            get(url, body := _Body(), None)
            return body.getvalue()
        except requests.HTTPError as error:
            status = error.response.status_code if error.response is not None else 500
            cause = f"the server answered with HTTP status {status}"
            if status < 500 and status not in (408, 429):
                break
        except requests.Timeout:
            cause = f"there was no answer in {timeout:g} s, which timeout= can raise"
        except requests.exceptions.SSLError:
            cause = "the server's certificate was not trusted"
        except requests.RequestException:
            cause = "the connection failed, so you may be offline"
    raise DownloadError(cause)


def fetch(
    url: str,
    check: Callable[[bytes], Any],
    refresh: bool | None,
    timeout: float,
    final: date = date.max,
) -> Path:
    """Return the cached copy of an address. A download replaces it only if it passes `check`.

    A copy made on or after the date `final` never grows stale.
    """
    if not (isinstance(timeout, Real) and 0 < timeout < 1e6):
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    if mirror := os.environ.get("PYMC_TSM_MIRROR"):
        url = mirror.rstrip("/") + url.partition(urlsplit(url).netloc)[2]
    digest = hashlib.sha256(url.encode()).hexdigest()[:16]
    path = cache_folder() / f"{urlsplit(url).hostname}-{digest}.csv"
    saved = path.stat().st_mtime if path.is_file() else None
    if saved is not None and not refresh:
        is_fresh = time.time() - saved < _FRESH or date.fromtimestamp(saved) >= final
        if is_fresh or refresh is False:
            return path
    try:
        check(content := _download(url, timeout))
    except (DownloadError, DataError) as error:
        cause = f"the answer was not the table expected ({error})"
        problem = f"Cannot download {url}: {cause if isinstance(error, DataError) else error}."
        if saved is None or refresh:
            raise DownloadError(
                f"{problem} Try again later, or save that address from a browser and read the file."
            ) from None
        warn_caller(f"{problem} Using the copy of {datetime.fromtimestamp(saved):%Y-%m-%d %H:%M}.")
        return path
    try:
        with atomic(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise DownloadError(
            f"Cannot write to {path.parent}: {error.strerror}. Set PYMC_TSM_CACHE to a new folder."
        ) from error
    return path
