"""The ``tracekit`` command. Heavy libraries are imported late, so that help is instant."""

import sys
import warnings
from collections.abc import Sequence

from tracekit.base.errors import TracekitError, located
from tracekit.base.user_code import users_line
from tracekit.cli.console import print_any_text
from tracekit.cli.hints import with_replay_flags

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake gives one line on standard error and exit status 2."""
    print_any_text()
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            from tracekit.cli.commands import app

            status = app(arguments, prog_name="tracekit", standalone_mode=False)
        except KeyboardInterrupt:
            status = _INTERRUPTED
        except TracekitError as error:
            status = _say(f"error: {located(error)}")
        except MemoryError as error:
            status = _say(f"error: out of memory ({error}). Choose fewer TTIs, users or RBs.")
        except Exception as error:
            if users_line(error):
                _say(f"error: {located(error)}")
                status = 1  # as for a failed run of a study
            elif hasattr(error, "format_message"):
                # Typer's usage errors have no public base class that holds across its versions.
                status = _say(f"error: {error.format_message()} See tracekit --help.")
            else:
                raise
    sys.exit(status or 0)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> int:
    print("tracekit:", *with_replay_flags(message).split(), file=sys.stderr)
    return 2
