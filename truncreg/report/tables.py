"""The tables of a page, held as statsmodels holds them so that a caller can edit them."""

import html
from collections.abc import Callable
from typing import Any, NamedTuple

from statsmodels.iolib.table import Cell, SimpleTable

from truncreg.report.text import csv_lines, inert, visible

Rows = list[list[str]]


def _text(cell: Cell, table: SimpleTable) -> str:
    if isinstance(table, PageTable):
        return str(cell.data)
    return cell.format(0, "txt", **table.output_formats["txt"]).strip()


def rows_of(table: SimpleTable, convert: Callable[[str], str] = str) -> Rows:
    """Return a table's cells as text, in rows of one length."""
    rows = [[convert(_text(cell, table)) for cell in row] for row in table]
    length = max(map(len, rows), default=0)
    return [row + [""] * (length - len(row)) for row in rows]


class PageTable(SimpleTable):
    """A table with a header, whose names and levels stay text when it is written on its own."""

    def _converted(self, convert: Callable[[str], str]) -> SimpleTable:
        title = convert(self.title) if self.title else None
        return SimpleTable(rows_of(self, convert), title=title)

    def as_text(self, **fmt_dict: Any) -> str:
        return self._converted(visible).as_text(**fmt_dict)

    def as_html(self, **fmt_dict: Any) -> str:
        return self._converted(html.escape).as_html(**fmt_dict)

    def as_csv(self, **fmt_dict: Any) -> str:
        if fmt_dict:
            return self._converted(lambda cell: visible(inert(cell))).as_csv(**fmt_dict)
        return csv_lines(Block.of(self, str).titled_rows).removesuffix("\n")


class FactsTable(PageTable):
    """Labelled values."""


class Block(NamedTuple):
    """What is printed of a table: labelled values, or else a header and the rows below it."""

    title: str
    rows: Rows
    is_facts: bool
    is_native: bool  # whether the page made it, and not a caller

    @classmethod
    def of(cls, table: SimpleTable, convert: Callable[[str], str]) -> "Block":
        """Read one of the page's own tables, or one that a caller has added."""
        if not isinstance(table, SimpleTable):
            raise TypeError(
                f"A summary's tables must be statsmodels SimpleTables, not {type(table).__name__}."
            )
        title = convert(str(table.title or ""))
        rows = rows_of(table, convert)
        is_native = isinstance(table, PageTable)
        if is_native and not isinstance(table, FactsTable):
            return cls(title, rows, is_facts=False, is_native=True)
        pairs = [row[k : k + 2] for row in rows for k in range(0, len(row), 2)]
        pairs = [pair for pair in pairs if any(pair)]
        if all(len(pair) == 2 and (is_native or pair[0].endswith(":")) for pair in pairs):
            return cls(title, pairs, is_facts=True, is_native=is_native)
        return cls(title, rows, is_facts=False, is_native=False)

    @property
    def titled_rows(self) -> Rows:
        """The rows, below any title."""
        if self.title:
            return [[self.title], *self.rows]
        return self.rows
