"""Telling path gains from a frequency response. Their axes are alike; only the delays show it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import existing_path, reading
from tracekit.loaders.containers import lister_for
from tracekit.loaders.containers.nesting import Elements, by_element
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import (
    Variable,
    candidates,
    choose,
    contents,
    name_words,
    words_of,
)

Delays = Literal[False] | str | Path | None  # a variable, a file, or False for none
Shape = tuple[int, ...]

_DELAY_WORDS = {"tau", "taus", "delay", "delays", "toa"}
_GAIN_WORDS = {"coeff", "coeffs", "cir", "taps"}
_RESPONSE_WORDS = {"freq", "frequency", "cfr", "fr", "ofdm"}
_UNNAMED = re.compile(r"arr_\d+|\[\d+\]")  # from np.savez(file, a, tau) or torch.save((a, tau))


class Impulse(NamedTuple):
    variable: Variable
    gains: Elements
    delays_s: Elements


def named_as_delays(name: str) -> bool:
    return bool(_DELAY_WORDS.intersection(words_of(name.rpartition(".")[2])))


def named_as_response(path: Path, variable: Variable) -> bool:
    return not _RESPONSE_WORDS.isdisjoint(name_words(path, variable))


def named_as_impulse(path: Path, variable: Variable, from_simulator: bool = True) -> bool:
    """Sionna calls its path gains ``a``, but elsewhere any array may be called that."""
    words = name_words(path, variable)
    as_in_sionna = (from_simulator and words[:1] == ("a",)) or words[:2] == ("h", "time")
    of_paths = "path" in words and not {"gain", "gains"}.isdisjoint(words)
    telling = as_in_sionna or of_paths or not _GAIN_WORDS.isdisjoint(words)
    return telling and not named_as_response(path, variable)


@dataclass(frozen=True, eq=False)
class Search:
    """Looks for path gains and their delays in one file."""

    path: Path
    arrays: Mapping[str, Stored]
    fits: Callable[[Stored, Shape], bool]  # whether gains can have delays of that shape

    def impulse(
        self, variable: Variable | None, delays: Delays = None, prefer: bool = False
    ) -> Impulse | None:
        """None for a frequency response, which wins in a file with both, unless ``prefer``."""
        if delays is False:
            return None
        offered = self._offered(delays)
        if not offered:
            return None
        elements = by_element(self.arrays)
        gains = {name: self._elements(name, elements) for name in self._names(variable)}
        found = [
            one
            for name, own in gains.items()
            if variable or delays or not named_as_response(self.path, name)
            if (one := self._matched(name, own, offered))
        ]
        by_name = [one for one in found if named_as_impulse(self.path, one.variable)]
        found = by_name or found
        if delays and not found:
            shapes = {name: next(iter(own.values())) for name, own in offered.items()}
            raise TracekitError(
                f"{self.path} holds {contents(self.arrays)}, and the delays {contents(shapes)} fit "
                "no path gains there. Check variable= and delays=."
            )
        if len(found) > 1:
            raise TracekitError(
                f"{self.path} holds several impulse responses: "
                f"{abridged(one.variable for one in found)}. Choose one with variable=."
            )
        return (
            found[0]
            if found and (delays or prefer or not self._responses(gains, found[0]))
            else None
        )

    def like_delays(self, gains: Stored) -> list[str]:
        """Real arrays of any name with the shape of delays, which has three axes at least."""
        real = {name: one for name, one in self.arrays.items() if one.dtype.kind == "f"}
        return [n for n, one in real.items() if len(one.shape) > 2 and self.fits(gains, one.shape)]

    def response_beside(self, variable: Variable | None) -> Variable | None:
        """The one complex array that is not named as path gains, if the user has named none."""
        if variable is not None:
            return variable
        others = [one for one in candidates(self.arrays) if not named_as_impulse(self.path, one)]
        return others[0] if len(others) == 1 else None

    def _responses(self, gains: Mapping[Variable, Elements], impulse: Impulse) -> list[Variable]:
        """Other complex arrays with as many axes as the path gains."""
        n_axis = len(next(iter(impulse.gains.values())).shape)
        return [
            name
            for name, own in gains.items()
            if name != impulse.variable and len(next(iter(own.values())).shape) == n_axis
        ]

    def _names(self, variable: Variable | None) -> list[Variable]:
        if variable is not None:
            return [variable.lstrip("/") if isinstance(variable, str) else variable]
        found = candidates(self.arrays)
        plain = {name: self.arrays[name] for name in found if isinstance(name, str)}
        kept = {name: one for name, one in plain.items() if one.dtype.kind == "c"}
        unnamed = [name for name in kept if _UNNAMED.fullmatch(name)]
        in_cells = by_element({name: one for name, one in kept.items() if name not in unnamed})
        return [*unnamed, *in_cells, *(one for one in found if not isinstance(one, str))]

    def _elements(self, variable: Variable, elements: dict[str, Elements]) -> Elements:
        if isinstance(variable, str) and variable in elements:
            return elements[variable]
        return by_element({"": choose(self.path, self.arrays, variable)[1]})[""]

    def _offered(self, delays: str | Path | None) -> dict[str, Elements]:
        """The arrays that may be the delays."""
        if delays is None:
            return _delays_among(self.arrays) or self._in_file(self._file_beside())
        if str(delays) in self.arrays:
            return {str(delays): by_element({"": self.arrays[str(delays)]})[""]}
        if own := by_element(self.arrays).get(str(delays)):
            return {str(delays): own}
        if not Path(delays).expanduser().exists():
            raise TracekitError(
                f"delays={str(delays)!r} is neither a file nor a variable of {self.path}, which "
                f"holds {contents(self.arrays)}. Check it."
            )
        found = self._in_file(existing_path(delays))
        if not found:
            raise TracekitError(f"{delays} holds no delays. Save them alone, or as tau.")
        return found

    def _file_beside(self) -> Path | None:
        """tau.npy for a.npy, or run1_delay.mat for run1_coeff.mat."""
        for gains, delays in [("a", "tau"), ("h", "tau"), ("coeff", "delay"), ("gains", "delays")]:
            stem = re.sub(rf"(?<![A-Za-z]){gains}(?![A-Za-z])", delays, self.path.stem)
            if stem != self.path.stem and self.path.with_stem(stem).is_file():
                return self.path.with_stem(stem)
        return None

    def _in_file(self, file: Path | None) -> dict[str, Elements]:
        if file is None:
            return {}
        with reading(file):
            arrays = lister(file) if (lister := lister_for(file)) else {}
        real = {name: one for name, one in arrays.items() if one.dtype.kind != "c"}
        return by_element(real) if len(arrays) == 1 else _delays_among(real)

    def _matched(
        self, variable: Variable, gains: Elements, offered: dict[str, Elements]
    ) -> Impulse | None:
        if not any(one.dtype.kind == "c" for one in gains.values()):
            return None
        own_words = set(words_of(str(variable)))
        # Of tau_1 and tau_2, the one for a_2 shares a word with it.
        kinship = {
            name: len(own_words.intersection(words_of(name)))
            for name, delays in offered.items()
            if delays.keys() == gains.keys()
            and all(
                self.fits(gains[at], one.shape) and one.dtype.kind != "c"
                for at, one in delays.items()
            )
        }
        nearest = [name for name in kinship if kinship[name] == max(kinship.values())]
        if len(nearest) > 1:
            raise TracekitError(
                f"{self.path} holds the path gains {variable!r}, and several delays that fit "
                f"them: {abridged(nearest)}. Choose with delays=."
            )
        return Impulse(variable, gains, offered[nearest[0]]) if nearest else None


def _delays_among(arrays: Mapping[str, Stored]) -> dict[str, Elements]:
    real = {name: one for name, one in arrays.items() if one.dtype.kind != "c"}
    unnamed: dict[str, Elements] = {
        name: {(): one} for name, one in real.items() if _UNNAMED.fullmatch(name)
    }
    return by_element({name: one for name, one in real.items() if named_as_delays(name)}) | unnamed
