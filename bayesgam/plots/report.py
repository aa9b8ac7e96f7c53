"""One self-contained HTML page about a fit."""

import base64
import html
import io
import itertools
import os
import threading
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt

from bayesgam.results.checks.report import Check
from bayesgam.results.text import Text
from bayesgam.tables.paths import replacing
from bayesgam.version import __version__

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; border-bottom: 1px solid #ccc; margin-top: 2rem }
h4 { margin: 1rem 0 .2rem }
p { margin: .3rem 0 }
img { max-width: 100% }
table { border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric:
  tabular-nums; margin-bottom: .8rem }
th, td { padding: .15rem .8rem; text-align: right }
tbody th { text-align: left; font-weight: normal; padding-left: 0 }
thead { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f4f4f4 }
.ok, .problem { border-left: 4px solid #0072B2; padding: .2rem .7rem }
.problem { border-color: #D55E00; background: #fdf1e7 }
.about { color: #444; margin: 0 }
footer { color: #666; margin-top: 2rem }
"""
_drawing = threading.Lock()


def render(draw: Callable[[], Any]) -> bytes:
    """A figure as PNG, leaving no window open.

    pyplot's figures and its interactive mode are the whole process's, so threads draw one by one.
    """
    with _drawing, plt.ioff():
        figure, buffer = draw(), io.BytesIO()
        figure.savefig(buffer, format="png", dpi=min(130, 30_000 / figure.get_size_inches().max()))
        plt.close(figure)
    return buffer.getvalue()


def write_report(
    path: str | os.PathLike[str], summary: Text, check: Check, images: Mapping[str, bytes]
) -> None:
    title = html.escape(summary.title)
    ordered = check.findings.sort_values("ok", kind="stable")  # the problems come first
    findings = [
        f'<p class="{"ok" if ok else "problem"}">'
        f"<strong>{html.escape(name)}: {'ok' if ok else 'problem'}.</strong> "
        f"{html.escape(message)}</p>"
        for name, ok, message in ordered.itertuples(index=False)
    ]
    pictures = [
        f'<h2>{name}</h2><img alt="{name}" '
        f'src="data:image/png;base64,{base64.b64encode(image).decode()}">'
        for name, image in zip(map(html.escape, images), images.values(), strict=True)
    ]
    about = [str(p) for p in itertools.takewhile(lambda p: isinstance(p, str), summary.parts)]
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        *(f'<p class="about">{html.escape(line)}</p>' for line in about),
        "<h2>Findings</h2>",
        *findings,
        *pictures,
        "<h2>Summary</h2>",
        Text("", summary.parts[len(about) :]).html_body(),
        "<h2>Tables of the checks</h2>",
        Text("", list(check.tables.items())).html_body(),
        f"<footer>bayesgam {__version__}</footer></html>",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(page), encoding="utf-8")
