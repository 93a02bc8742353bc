"""The look of all figures. Nothing here changes Matplotlib's global settings."""

import io
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_SIZE_IN = (5.2, 3.3)
MAX_TICKS = 12
AS_CELLS: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}

# Places in seaborn's colour-blind palette. Schedulers that are compared differ in colour.
_COLOUR_ORDER = (0, 1, 2, 3, 4, 5, 9, 7, 6, 8)
_FAMILIES = (
    "drs dro slice-projection slice-greedy slice-greedy-plus slice-optimal drs-parallel rs-es "
    "dro-parallel",
    "gpf pf-alg1 pf-ascent pf-greedy pf-unified pf-optimal pf max-rate sus round-robin",
    "r3 r3-gaussian mu-unified",
    "hbf-online hbf-offline hbf-joint hbf-b1 hbf-b2",
    "jfcs num-fra num-efsd num-nru",
)
_PLACES = {name: place for family in _FAMILIES for place, name in enumerate(family.split())}
_DASHES = ("-", "--", ":", "-.")


def palette() -> list[Any]:
    import seaborn as sns

    return [sns.color_palette("colorblind")[place] for place in _COLOUR_ORDER]


def scheduler_styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A scheduler has one colour in every figure. Those that share it here differ in dashes."""
    colours, styles, taken = palette(), {}, Counter[int]()
    for label in labels:
        name = label.partition(",")[0]
        place = _PLACES.get(name, zlib.crc32(name.encode()) % len(colours))
        styles[label] = {"color": colours[place], "linestyle": _DASHES[taken[place] % len(_DASHES)]}
        taken[place] += 1
    return styles


def series_styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """For slices, clusters and the like: colours in turn."""
    colours = palette()
    return {
        label: {"color": colours[n % len(colours)], "linestyle": _DASHES[n // len(colours) % 4]}
        for n, label in enumerate(labels)
    }


def axes(ax: "Axes | None") -> "Axes":
    import matplotlib.pyplot as plt

    return (
        styled(plt.subplots(figsize=FIGURE_SIZE_IN, layout="constrained")[1]) if ax is None else ax
    )


def detached_axes(size_in: tuple[float, float] = FIGURE_SIZE_IN) -> "Axes":
    """On a figure that pyplot does not know, and so neither shows nor keeps."""
    from matplotlib.figure import Figure

    return styled(Figure(size_in, layout="constrained").subplots())


def styled(ax: "Axes") -> "Axes":
    import seaborn as sns

    sns.despine(ax=ax)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    return ax


def literal(text: object) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def add_legend(ax: "Axes", handles: Mapping[str, Any], outside: bool = False) -> None:
    """The labels are set afterwards, as Matplotlib hides those that start with an underscore."""
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    place = beside if outside or len(handles) > 5 else {"edgecolor": "none"}
    legend = ax.legend(list(handles.values()), ["-"] * len(handles), fontsize="small", **place)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set_text(literal(label))


def label_positions(axis: Any, labels: Sequence[Any]) -> None:
    """Ticks for an axis whose cells lie at 0, 1, …"""
    from matplotlib.ticker import MaxNLocator

    every = np.arange(len(labels))
    nice = MaxNLocator(MAX_TICKS // 2, integer=True).tick_values(0, len(labels) - 1)
    places = every if len(labels) <= MAX_TICKS else every[np.isin(every, nice)]
    axis.set_ticks(places, [literal(labels[place]) for place in places])


def png_of(ax: "Axes") -> bytes:
    picture = io.BytesIO()
    figure: Any = ax.figure
    figure.savefig(picture, format="png", dpi=150)
    return picture.getvalue()
