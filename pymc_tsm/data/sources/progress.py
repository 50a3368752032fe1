"""A display of progress that appears only once downloads have taken some time."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import FileSizeColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

#: Downloads that end within this many seconds show nothing.
QUIET_SECONDS = 2.0


@contextmanager
def download_progress(title: str) -> Iterator[Progress]:
    """Yield a display with one task, which counts bytes and has a description to update.

    A terminal or a notebook shows it until the end. Any other output gets only the title, once.
    """
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    text = TextColumn("{task.fields[title]}: {task.description}", markup=False)
    display = Progress(
        SpinnerColumn("line"), text, FileSizeColumn(), TimeElapsedColumn(),
        console=console, transient=True, redirect_stdout=False,
    )  # fmt: skip
    # Servers seldom give the size of a table that they compress or make on request.
    display.add_task("", total=None, title=title)
    is_live = console.is_interactive or console.is_jupyter
    timer = threading.Timer(
        QUIET_SECONDS, display.start if is_live else lambda: console.print(f"{title}.")
    )
    timer.start()
    try:
        yield display
    finally:
        timer.cancel()
        timer.join()
        if display.live.is_started:
            display.stop()
