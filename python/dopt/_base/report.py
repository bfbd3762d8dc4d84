"""A report that shows as plain text, or as HTML in a notebook."""

from collections.abc import Sequence
from typing import NamedTuple


class Report(NamedTuple):
    title: str
    facts: Sequence[str]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    n_labels: int = 1  # leading columns that are text, not numbers
    notes_first: bool = False  # above the table, where a long one cannot push them out of sight

    def text(self) -> str:
        table = [[_printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if j < self.n_labels else cell.rjust(width)
                for j, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in table
        ]
        parts = (self.notes, lines) if self.notes_first else (lines, self.notes)
        blocks = [[self.title, *self.facts], *parts]
        return "\n\n".join("\n".join(map(_printable, block)) for block in blocks if block)

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"

        table = (
            f"<table><thead>{row('th', self.header)}</thead>"
            f"<tbody>{''.join(row('td', cells) for cells in self.rows)}</tbody></table>"
        )
        notes = "".join(_element("p", note) for note in self.notes)
        # The classes stop a notebook from reading dollar signs in names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{_element('strong', self.title)}</p>"
            f"{''.join(_element('p', fact) for fact in self.facts)}"
            f"{notes + table if self.notes_first else table + notes}</div>"
        )


def _element(tag: str, text: str) -> str:
    from html import escape

    return f"<{tag}>{escape(text)}</{tag}>"


def _printable(text: str) -> str:
    """Spell out line breaks and terminal codes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
