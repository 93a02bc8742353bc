"""The ``tracekit`` command. Heavy libraries are imported late, so that help is instant."""

import sys
import warnings
from collections.abc import Sequence

from tracekit.base.errors import TracekitError
from tracekit.cli.hints import with_replay_flags


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake gives one line on standard error and exit status 2."""
    from tracekit.cli.commands import app

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            status = app(arguments, prog_name="tracekit", standalone_mode=False)
        except TracekitError as error:
            status = _say(f"error: {error}")
        except MemoryError as error:
            status = _say(f"error: out of memory ({error}). Choose fewer TTIs, users or RBs.")
        except Exception as error:
            # Typer's usage errors have no public base class that holds across its versions.
            if not hasattr(error, "format_message"):
                raise
            status = _say(f"error: {error.format_message()} See tracekit --help.")
    sys.exit(status or 0)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> int:
    print("tracekit:", *with_replay_flags(message).split(), file=sys.stderr)
    return 2
