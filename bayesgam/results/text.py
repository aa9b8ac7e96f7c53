"""Reports made of lines and tables, which read well in a terminal and in a notebook."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd


def number(value: float) -> str:
    """A number as text: whole from 1,000 to 10⁹, and otherwise to four significant digits."""
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


_FORMATS = {
    "p_value": lambda p: "<1e-16" if p < 1e-16 else f"{p:.3g}",
    "r_hat": "{:.3f}".format,
    "ess": "{:.0f}".format,
    **dict.fromkeys(("edf", "edf_lower", "edf_upper", "ref_df", "k_index"), "{:.2f}".format),
}


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """A table with every entry as text, rounded for display."""
    columns = {
        name: column.map(lambda v, n=name: _FORMATS.get(n, number)(v) if v == v else "–")
        if column.dtype.kind == "f"
        else column.astype(str)
        for name, column in table.items()
    }
    return pd.DataFrame(columns, table.index)


@dataclass(frozen=True, repr=False)
class Text:
    """A report, which prints as text in a terminal and as HTML in a notebook.

    Attributes:
        title: the first line.
        parts: the paragraphs, and the tables with their titles.
    """

    title: str
    parts: list[str | tuple[str, pd.DataFrame]]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables, as DataFrames by their titles."""
        return {part[0]: part[1] for part in self.parts if not isinstance(part, str)}

    def __repr__(self) -> str:
        lines, after_table = [self.title], False
        for part in self.parts:
            if isinstance(part, str):
                lines += [""] * after_table + textwrap.wrap(part, 100, subsequent_indent="  ")
                after_table = False
            elif len(part[1]):
                lines += ["", part[0], formatted(part[1]).to_string()]
                after_table = True
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        # The classes keep a notebook's MathJax away from dollar signs in users' names.
        title = f"<p><strong>{html.escape(self.title)}</strong></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{self.html_body()}</div>'

    def html_body(self) -> str:
        """The report's paragraphs and tables as HTML, without its title.

        Returns:
            A fragment of HTML, to put inside a page.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fragment = fit.summary().html_body()
        """
        pieces = []
        for part in self.parts:
            if isinstance(part, str):
                pieces.append(f"<p>{html.escape(part)}</p>")
            elif len(part[1]):
                with pd.option_context("display.max_colwidth", None):
                    pieces += [
                        f"<h4>{html.escape(part[0])}</h4>",
                        formatted(part[1]).to_html(border=0),
                    ]
        return "\n".join(pieces)
