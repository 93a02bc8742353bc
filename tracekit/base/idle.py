"""Options that were set, and cannot act."""

import warnings
from collections.abc import Mapping

from tracekit.base.errors import TracekitError
from tracekit.base.settings import Settings


class IdleOptionWarning(UserWarning):
    pass


class IdleOptionError(TracekitError):
    pass


def idle_complaint(owner: str, option: str, value: object, reason: str) -> str:
    return f"{owner}: {option}={value!r} has no effect, as {reason}. Leave it out."


def warn_if_idle(settings: Settings, reasons: Mapping[str, str | None]) -> None:
    """For each option that has a reason not to act, unless it stands at its default."""
    for option, reason in reasons.items():
        value = getattr(settings, option)
        if reason and value != type(settings).model_fields[option].default:
            complaint = idle_complaint(settings.owner(), option, value, reason)
            warnings.warn(complaint, IdleOptionWarning, stacklevel=3)


def because(is_idle: object, reason: str) -> str | None:
    return reason if is_idle else None
