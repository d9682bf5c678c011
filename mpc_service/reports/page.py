"""Building blocks of a self-contained HTML page. Every `str` that is not `Html` is shown as text."""

import json
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import Any

from mpc_service.reports.tables import Cell, Share, Table, Verdict, cell_text

# The browser itself then refuses to fetch anything.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class Html(str):
    """Markup whose text is escaped already."""


def tag(name: str, *children: str, css: str = "", style: str = "") -> Html:
    """An element around `children`."""
    attributes = "".join(f' {key}="{escape(value)}"' for key, value in (("class", css), ("style", style)) if value)
    inner = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{attributes}>{inner}</{name}>")


def page(title: str, summary: str, *blocks: Html) -> str:
    """A whole document, with its styles and Plotly inside."""
    from plotly.offline import get_plotlyjs

    assets = files(__package__) / "assets"
    heading = tag("header", tag("p", "mpc-service", css="brand"), tag("h1", title), tag("p", summary))
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            tag("title", title),
            tag("style", Html((assets / "page.css").read_text("utf-8"))),
            "</head>\n<body>",
            tag("main", heading, *blocks),
            tag("script", Html(get_plotlyjs())),
            tag("script", Html((assets / "page.js").read_text("utf-8"))),
            "</body>\n</html>\n",
        ]
    )


def section(title: str, *blocks: Html) -> Html:
    """A titled part of the page. Its charts zoom together with the page's others."""
    return tag("section", tag("h2", title), *blocks)


def tiles(items: Iterable[tuple[str, Cell]]) -> Html:
    """A row of headline figures, each with its caption."""
    cards = (
        tag("div", tag("strong", cell_text(cell), css=_tone(cell)), tag("span", caption), css="card tile")
        for caption, cell in items
    )
    return tag("div", *cards, css="tiles")


def legend(items: Iterable[tuple[str, str, str]]) -> Html:
    """A key to the charts: a label, a colour, and `solid`, `dashed`, `dotted` or `area`."""
    keys = (tag("span", tag("i", css=kind, style=f"color:{colour}"), label) for label, colour, kind in items)
    return tag("p", *keys, css="legend")


def charts(items: Iterable[Html]) -> Html:
    """Charts side by side, as far as the window allows."""
    return tag("div", *items, css="charts")


def chart(title: str, unit: str | None, figure: Mapping[str, Any], remark: Cell = "") -> Html:
    """A Plotly figure (plain `data` and `layout`) on a card."""
    # Inside a script element only `<` can end the text early.
    data = json.dumps(figure, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    caption = tag("figcaption", tag("b", title), tag("span", unit or "", css="unit"), _cell(remark))
    script = Html(f'<script type="application/json">{data}</script>')
    return tag("figure", caption, tag("div", css="plot"), script, css="card")


def table(content: Table) -> Html:
    """A table on a card."""

    def row(kind: str, cells: Iterable[Cell]) -> Html:
        sides = (tag(kind, _cell(cell), css="" if at < content.labels else "number") for at, cell in enumerate(cells))
        return tag("tr", *sides)

    body = tag("tbody", *(row("td", cells) for cells in content.rows))
    return tag("div", tag("table", tag("thead", row("th", content.header)), body), css="card scroll")


def _cell(cell: Cell) -> str:
    if isinstance(cell, Verdict):
        return tag("span", cell.text, css=f"badge {_tone(cell)}")
    if isinstance(cell, Share):
        bar = tag("i", css="bad" if cell.fraction > 1 else "", style=f"width:{min(cell.fraction, 1):.1%}")
        return tag("span", cell.text, tag("span", bar, css="meter"))
    return cell_text(cell)


def _tone(cell: Cell) -> str:
    return ("good" if cell.good else "bad") if isinstance(cell, Verdict) else ""
