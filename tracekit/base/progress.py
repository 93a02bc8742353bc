"""A progress bar for the terminal and for notebooks.

It is drawn by the caller's thread, between TTIs: a background thread would take the GIL in the
middle of timed decisions.
"""

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator

from tracekit.base.settings import checked_flag

_REDRAW_PERIOD_S = 0.2

Update = Callable[[int], None]


@contextlib.contextmanager
def progress_bar(title: str, total: int, show: bool | None, unit: str = "TTIs") -> Iterator[Update]:
    """Yields a function to call with the number done.

    With ``show`` None, the bar appears only where someone is watching.
    """
    in_notebook = _in_notebook()
    if not (
        (in_notebook or sys.stderr.isatty()) if show is None else checked_flag("progress", show)
    ):
        yield lambda done: None
        return
    with (_notebook_bar if in_notebook else _terminal_bar)(title, total, unit) as draw:
        due_s = 0.0

        def update(done: int) -> None:
            nonlocal due_s
            if done == total or time.monotonic() >= due_s:
                draw(done)
                due_s = time.monotonic() + _REDRAW_PERIOD_S

        yield update


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def _terminal_bar(title: str, total: int, unit: str) -> Iterator[Update]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed}/{task.total} " + unit),
        progress.TimeRemainingColumn(),
        console=console,
        auto_refresh=False,
        transient=console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)


@contextlib.contextmanager
def _notebook_bar(title: str, total: int, unit: str) -> Iterator[Update]:
    from IPython.display import HTML, display

    def page(done: int) -> HTML:
        bar = f'<progress value="{done}" max="{total}"></progress>'
        return HTML(f"{html.escape(title)} {bar} {done}/{total} {unit}")

    handle = display(page(0), display_id=True)
    yield lambda done: handle.update(page(done))
