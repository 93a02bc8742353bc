"""An HTML page without scripts or outside files. All text is escaped here, and nowhere else."""

import base64
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from tracekit.analysis.plots.style import detached_axes, png_of
from tracekit.base.errors import TracekitError
from tracekit.base.version import __version__

SIGNATURE = "<footer>Made by tracekit"  # how the command knows a page that it may replace

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1100px;
       margin: 2rem auto; padding: 0 1rem; }
h2 { border-bottom: 1px solid #d8dde3; margin-top: 2rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #edf0f3; text-align: right;
         vertical-align: top; }
td { white-space: nowrap; }
tbody th, .facts td { text-align: left; font-weight: normal; }
tbody th { color: #4d5866; }
.scroll tbody th:last-of-type { min-width: 9em; }
.facts td { white-space: pre-wrap; overflow-wrap: anywhere; }
figure { display: inline-block; vertical-align: top; box-sizing: border-box; margin: 0;
         width: min(100%, 550px); padding: .8rem; }
img { width: 100%; }
figcaption, footer { color: #4d5866; font-size: .9em; }
footer { margin-top: 2rem; }
.caution { background: #fff4dc; border-left: 4px solid #de8f05; padding: .5rem 1rem; }
h1, h2, p, figcaption { overflow-wrap: anywhere; }
@media (max-width: 600px) {
  body { margin: 1rem auto; }
  h1 { font-size: 1.4em; }
  figure { padding: .5rem 0; }
  .scroll { font-size: .85em; }
  th, td { padding: .2rem .4rem; }
  .scroll tbody th { white-space: nowrap; }
  .scroll tbody th:last-of-type { white-space: normal; }
  .facts { width: 100%; }
  .facts th, .facts td { display: block; }
  .facts th { border: 0; padding-bottom: 0; overflow-wrap: anywhere; }
}
"""


class Page:
    def __init__(self) -> None:
        self.title = ""
        self._parts: list[str] = []
        self._left_out: dict[str, None] = {}

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def facts(self, facts: Mapping[str, object]) -> None:
        rows = (
            f"<tr><th>{escape(name)}</th><td>{escape(str(value))}</td></tr>"
            for name, value in facts.items()
        )
        self._parts.append(f'<table class="facts"><tbody>{"".join(rows)}</tbody></table>')

    def table(self, frame: pd.DataFrame) -> None:
        def cells(tag: str, texts: Iterable[object]) -> str:
            return "".join(f"<{tag}>{escape(str(text))}</{tag}>" for text in texts)

        head = cells("th", [*frame.index.names[:-1], "", *frame.columns])
        rows = (
            f"<tr>{cells('th', titles)}{cells('td', row)}</tr>" for titles, row in frame.iterrows()
        )
        self._parts.append(
            f'<div class="scroll"><table><thead><tr>{head}</tr></thead>'
            f"<tbody>{''.join(rows)}</tbody></table></div>"
        )

    def figure(self, caption: str, draw: Callable[[Any], object]) -> None:
        """``draw`` gets Axes. If a fault of the data prevents the figure, the page names it."""
        ax = detached_axes()
        try:
            draw(ax)
        except TracekitError as reason:
            if str(reason) not in self._left_out:
                self._left_out[str(reason)] = None
                self._parts.append(f"<p><i>{escape(str(reason))}</i></p>")
            return
        picture = base64.b64encode(png_of(ax)).decode()
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{picture}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self, cautions: Iterable[str]) -> str:
        warned = "".join(f'<p class="caution">{escape(one)}</p>' for one in cautions)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(self.title)}</title><style>{_STYLE}</style></head><body>"
            f"<h1>{escape(self.title)}</h1>{warned}{''.join(self._parts)}"
            f"{SIGNATURE} {__version__}.</footer></body></html>\n"
        )
