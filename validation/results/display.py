"""How results print: a verdict and a few short tables, as text and as HTML for notebooks."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

#: A result prints at most this many rows of each table.
_BRIEF_ROWS = 24


@dataclass(frozen=True)
class Table:
    """A title, column names and rows."""

    title: str
    columns: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]

    def without_empty_columns(self) -> "Table":
        """The table without the columns that hold nothing but dashes."""
        kept = [k for k in range(len(self.columns)) if any(row[k].strip("– ") for row in self.rows)]
        columns = tuple(self.columns[k] for k in kept)
        rows = [tuple(row[k] for k in kept) for row in self.rows]
        return Table(self.title, columns, rows)


def percent(share: float) -> str:
    """A share in per cent, to two digits or to the whole per cent."""
    return f"{100 * share:.0f} %" if abs(share) >= 0.0995 else f"{round(100 * share, 2):.2g} %"


def _as_text(table: Table) -> list[str]:
    rows = [table.columns, *table.rows[:_BRIEF_ROWS]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["", table.title]
    for row in rows:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded).rstrip())
    if len(table.rows) > _BRIEF_ROWS:
        lines.append(f"and {len(table.rows) - _BRIEF_ROWS} more")
    return lines


def _as_html(table: Table) -> str:
    def cells(tag: str, row: Sequence[str]) -> str:
        tagged = [f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row]
        return f"<tr>{''.join(tagged)}</tr>"

    body = cells("th", table.columns) + "".join(cells("td", row) for row in table.rows[:_BRIEF_ROWS])
    text = f"<p>{html.escape(table.title)}</p><table>{body}</table>"
    if len(table.rows) > _BRIEF_ROWS:
        text += f"<p>and {len(table.rows) - _BRIEF_ROWS} more</p>"
    return text


class Brief:
    """Prints as a verdict and the first rows of a few tables, in text and in a notebook."""

    def _brief(self) -> tuple[str, list[Table]]:
        """The verdict in one line, and the tables. A table without rows is not shown."""
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, tables = self._brief()
        return "\n".join([headline, *(line for table in tables if table.rows for line in _as_text(table))])

    def _repr_html_(self) -> str:
        headline, tables = self._brief()
        return f"<p><b>{html.escape(headline)}</b></p>" + "".join(_as_html(table) for table in tables if table.rows)
