"""One printed page, as text, HTML or LaTeX: a title, facts, tables and notes."""

import html
import itertools
import textwrap
from collections.abc import Sequence

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from truncreg.report import latex

_WIDTH = 78


def _cells(table: pd.DataFrame) -> list[list[str]]:
    header = [str(table.index.name or ""), *map(str, table.columns)]
    rows = zip(table.index, table.to_numpy().tolist(), strict=True)
    return [header, *([str(label), *map(str, row)] for label, row in rows)]


class Report(Summary):
    """A statsmodels summary that escapes names and levels in HTML and LaTeX.

    Parameters
    ----------
    title : str
    facts : sequence of (str, str)
        Labelled values, printed above the tables.
    frames : sequence of DataFrame
        Tables whose cells are already text.
    notes : sequence of str
        Paragraphs, printed below the tables.
    """

    _footer = 0  # how many of each table's last rows describe its columns

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        frames: Sequence[pd.DataFrame] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.title, self.facts = title, [[f"{label}:", value] for label, value in facts]
        self.cells = [_cells(frame) for frame in frames if len(frame)]
        self.tables = [SimpleTable(rows) for rows in (self.facts, *self.cells) if rows]
        self.extra_txt = "\n".join(notes)

    @property
    def notes(self) -> list[str]:
        """The paragraphs below the tables."""
        return self.extra_txt.splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the page as plain text."""
        sizes = [[max(map(len, column)) for column in zip(*t, strict=True)] for t in self.cells]
        width = max([_WIDTH, *(sum(size) + 2 * (len(size) - 1) for size in sizes)])
        lines = [self.title.center(width).rstrip(), "=" * width]
        lines += self._fact_lines(width)
        for table, size in zip(self.cells, sizes, strict=True):
            spare = min((width - sum(size)) // (len(size) - 1), 6)
            first = width - sum(size[1:]) - spare * (len(size) - 1)
            rows = [
                row[0].ljust(first)
                + "".join(cell.rjust(n + spare) for cell, n in zip(row[1:], size[1:], strict=True))
                for row in table
            ]
            lines += ["=" * width] if len(lines) > 2 else []
            lines += [rows[0], "-" * width, *rows[1:]]
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(line.rstrip() for line in lines)

    def _fact_lines(self, width: int) -> list[str]:
        """Set short facts two to a line, and give long ones lines of their own."""
        pad, half = max((len(label) for label, _ in self.facts), default=0) + 1, width // 2 + 1
        lines: list[str] = []
        texts = [label.ljust(pad) + value for label, value in self.facts]
        for is_short, group in itertools.groupby(texts, key=lambda text: len(text) <= half - 2):
            run = list(group)
            if is_short:
                pairs = itertools.zip_longest(run[::2], run[1::2], fillvalue="")
                lines += [left.ljust(half) + right for left, right in pairs]
                continue
            for text in run:
                lines += textwrap.wrap(text, width, subsequent_indent=" " * pad)
        return lines

    def as_html(self) -> str:
        """Return the page as HTML."""

        def row(cells: list[str], tag: str, align: str) -> str:
            first, *rest = map(html.escape, cells)
            cell = f'<{tag} style="text-align:{align};padding:2px 10px">{{}}</{tag}>'
            label = f'<th style="text-align:left;padding:2px 10px 2px 0">{first}</th>'
            return f"<tr>{label}{''.join(map(cell.format, rest))}</tr>"

        opening = '<table class="simpletable" style="border-collapse:collapse;margin:0 0 1em">'
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        if self.facts:
            parts += [opening, *(row(fact, "td", "left") for fact in self.facts), "</table>"]
        for header, *body in self.cells:
            parts += [
                opening,
                '<thead style="border-bottom:1px solid">',
                row(header, "th", "right"),
            ]
            parts += ["</thead>", *(row(cells, "td", "right") for cells in body), "</table>"]
        parts += [f'<p style="max-width:50em">{html.escape(note)}</p>' for note in self.notes]
        return "\n".join(["<div>", *parts, "</div>"])

    def as_latex(self) -> str:
        """Return the page as LaTeX. It needs booktabs, and graphicx to shrink a wide table."""
        lines = [r"\begin{center}", rf"\textbf{{{latex.escaped(self.title)}}}\par\medskip"]
        lines.append(r"\small\setlength{\tabcolsep}{4pt}")
        lines += latex.facts_table(self.facts) if self.facts else []
        for table in self.cells:
            lines += latex.ruled_table(table, self._footer)
        lines.append(r"\end{center}")
        lines += [rf"{{\small\noindent {latex.escaped(n)}\par}}\smallskip" for n in self.notes]
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return the facts and tables as comma-separated values."""
        blocks = [*([self.facts] if self.facts else []), *self.cells, [[n] for n in self.notes]]
        return "\n".join(pd.DataFrame(rows).to_csv(header=False, index=False) for rows in blocks)
