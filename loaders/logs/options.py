"""What a user can say about a log, and the error that asks for more."""

from collections.abc import Mapping
from typing import Any, Literal

from tracekit.base.errors import TracekitError
from tracekit.base.settings import Natural, Numerology, Positive
from tracekit.loaders.base import Loader
from tracekit.loaders.holds import CqiTable, Holds

Name = str | int  # of a column; in a file without a header, its position
TimeUnit = Literal["s", "ms", "us", "ns", "min", "day", "slot", "tti"]
DateOrder = Literal["dmy", "mdy", "ymd"]


class LogOptions(Loader):
    columns: dict[str, str | Natural | tuple[str | Natural, ...] | None] | None = None
    variable: str | None = None
    holds: Holds | None = None
    where: dict[str, str | int] | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    fill_missing: bool = False
    cqi_table: CqiTable | None = None
    mcs_table: Literal["mcs_table1", "mcs_table2"] | None = None
    header: bool | None = None
    sheet: str | Natural | None = None
    encoding: str | None = None
    tti_duration_s: Positive | None = None
    numerology: Numerology | None = None

    def call_with(self, more: Mapping[str, Any]) -> str:
        """The call that the user made, with more options."""
        options = self.model_dump(exclude_defaults=True)
        for name, value in more.items():
            options[name] = options.get(name, {}) | value if isinstance(value, dict) else value
        return f"tk.open_trace(path, {', '.join(f'{k}={v!r}' for k, v in options.items())})"


class AmbiguousError(TracekitError):
    """A doubt that options settle. ``choices`` maps each reading, in words, to its options."""

    def __init__(self, doubt: str, choices: Mapping[str, Mapping[str, Any]]) -> None:
        super().__init__(doubt)
        self.choices = choices

    def with_calls(self, options: LogOptions) -> TracekitError:
        calls = (f"{options.call_with(more)} {when}".strip() for when, more in self.choices.items())
        return TracekitError(f"{self} Use {', or '.join(calls)}.")


class NoLogError(TracekitError):
    """A file without reports, which a folder of logs may hold too."""
