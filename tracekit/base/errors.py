"""The one exception that users can cause, and helpers for wording it."""

import difflib
from collections.abc import Iterable

from tracekit.base.user_code import users_line


class TracekitError(Exception):
    """A mistake in a file, an argument or a decision. The message names the cause and the mend."""


def located(error: BaseException) -> str:
    """One line on ``error``, with its place in the user's own code if it has one."""
    place = users_line(error)
    text = str(error) if isinstance(error, TracekitError) else f"{type(error).__name__}: {error}"
    return f"{text} ({place})" if place else text


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A sentence, led by a space, that offers the nearest known name; empty if none is near."""
    nearest = difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.55)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Message for a name that is not among ``known``, with the nearest match if there is one."""
    choices = list(known)
    offer = f"Choose from: {', '.join(choices)}." if choices else "There are none to set."
    return f"Unknown {kind} {name!r}.{did_you_mean(name, choices)} {offer}"


def abridged(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest
