"""HTML pieces. Every text passes through `escape`, and the page allows no script and no request."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from corticube.report.plots import STYLE
from corticube.support.formatting import cell
from corticube.support.output import replacing

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 1040px; margin: 0 auto; padding: 16px }
h1 { margin-bottom: 0 } h2 { margin: 2em 0 .2em; border-bottom: 1px solid #d5dae1 } p { color: #4a5565; margin: .3em 0 }
img { width: 100%; min-width: 760px }
@media (max-width: 790px) { .wide:has(img)::after { content: "Scroll sideways for the rest."; font-size: 12px } }
.pair { display: flex; flex-wrap: wrap; gap: 0 16px } .pair > * { max-width: 100% }
.pair table { font-size: 13px } .answer { color: inherit; font-weight: 600 }
summary { cursor: pointer; color: #0b5cad } .wide { overflow-x: auto } * { overflow-wrap: anywhere }
table { border-collapse: collapse; font-size: 14px; margin: .5em 0 }
th, td { text-align: left; vertical-align: top; padding: 2px 12px 2px 0; border-bottom: 1px solid #e6e9ee;
  overflow-wrap: normal }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(160px, 1fr)); gap: 10px; margin-top: 1em }
.card { border-left: 5px solid #8794a6; background: #f4f6f9; padding: 8px 12px; font-size: 14px }
.card b { display: block; font-size: 18px } .good { border-color: #178a4c } .bad { border-color: #c62f2f }
"""


def write(path: Path, parts: Iterable[str]) -> None:
    """Write `parts` to `path` as one page. They may draw as they are read, under the report's style."""
    with matplotlib.rc_context(STYLE):
        text = _document("corticube report", parts)
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _document(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n<body><h1>{escape(title)}</h1>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def card(title: str, value: str, note: str, passed: bool | None = None) -> str:
    """Return a card, which is marked green or red if `passed` is given."""
    tone = {True: " good", False: " bad", None: ""}[passed]
    return f'<div class="card{tone}">{escape(title)}<b>{escape(value)}</b>{escape(note)}</div>'


def cards(members: Iterable[str]) -> str:
    return f'<div class="cards">{"".join(members)}</div>'


def image(title: str, figure: Figure) -> str:
    """Return a figure as a PNG image that is embedded in the page."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<div class="wide"><img alt="{escape(title)}" src="data:image/png;base64,{source}"></div>'


def section(title: str, caption: str, figure: Figure, *more: str, answer: bool = False) -> str:
    """Return a heading, a caption, a figure and any `more` HTML. A caption that is the `answer` stands out."""
    opening = f'<p class="answer">{escape(caption)}</p>' if answer else paragraph(caption)
    return "".join([f"<h2>{escape(title)}</h2>", opening, image(title, figure), *more])


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell(value))}</td>" for value in row) + "</tr>" for row in rows)
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def side_by_side(tables: Iterable[str]) -> str:
    return f'<div class="pair">{"".join(tables)}</div>'


def folded_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table that stays hidden until its title is clicked."""
    return f"<details><summary>{escape(title)}</summary>{table(header, rows)}</details>"
