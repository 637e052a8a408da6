"""Summaries in statsmodels' look, in which a column's name stays text in HTML and LaTeX."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bare bracket would open an argument
}


@dataclass(frozen=True)
class Block:
    """A table of text. With no header, its rows are pairs of name and value."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] | None = None

    @property
    def lines(self) -> list[Sequence[str]]:
        return [*([self.header] if self.header else []), *self.rows]

    def is_name(self, column: int) -> bool:
        return column == 0 or (self.header is None and column % 2 == 0)


def pairs(left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]) -> Block:
    """Two columns of named values."""
    length = max(len(left), len(right))
    sides = [
        [(f"{name}:", value) for name, value in side] + [("", "")] * length
        for side in (left, right)
    ]
    return Block([(*sides[0][row], *sides[1][row]) for row in range(length)])


def number(value: float, digits: int = 4) -> str:
    """Fixed notation with `digits` significant figures, unless the value is very large or small."""
    if value == 0 or not np.isfinite(value):
        return f"{value:g}"
    magnitude = int(np.floor(np.log10(abs(value))))
    if not -4 <= magnitude < 8:
        return f"{value:.{digits - 2}e}"
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}"


def pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


class TableSummary(Summary):
    def __init__(
        self, title: str, formula: str, blocks: Sequence[Block], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self._title, self._formula, self._blocks, self._notes = title, formula, blocks, notes
        self.tables = [SimpleTable([list(line) for line in block.lines]) for block in blocks]

    def as_text(self) -> str:
        widths = [
            [max(map(len, column)) for column in zip(*b.lines, strict=True)] for b in self._blocks
        ]
        total = max(_WIDTH, *(sum(own) + 2 * (len(own) - 1) for own in widths))
        formula = textwrap.wrap(f"Formula: {self._formula}", total, subsequent_indent=" " * 9)
        lines = [self._title.center(total).rstrip(), "=" * total, *formula]
        for block, own in zip(self._blocks, widths, strict=True):
            text = _aligned(block, own, total)
            lines += [text[0], "-" * total, *text[1:]] if block.header else text
            lines.append("=" * total)
        for note in self._all_notes():
            lines += textwrap.wrap(note, total, subsequent_indent="  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        def table(block: Block) -> str:
            rows = []
            for index, line in enumerate(block.lines):
                tags = [
                    "th" if block.is_name(k) or (block.header and not index) else "td"
                    for k in range(len(line))
                ]
                cells = (
                    f"<{tag}>{html.escape(cell)}</{tag}>"
                    for tag, cell in zip(tags, line, strict=True)
                )
                rows.append(f"<tr>{''.join(cells)}</tr>")
            return "\n".join(rows)

        caption = (
            f"<caption>{self._title}<br/><code>{html.escape(self._formula)}</code></caption>\n"
        )
        tables = [
            f'<table class="simpletable">\n{caption * (index == 0)}{table(block)}\n</table>'
            for index, block in enumerate(self._blocks)
        ]
        return "\n".join([*tables, f"<p>{'<br/>'.join(map(html.escape, self._all_notes()))}</p>"])

    def as_latex(self) -> str:
        def escape(text: str) -> str:
            return "".join(_LATEX.get(symbol, symbol) for symbol in text)

        lines = [
            r"\begin{center}",
            rf"\textbf{{{self._title}}}\\",
            rf"\texttt{{{escape(self._formula)}}}",
            "",
        ]
        for block in self._blocks:
            columns = "".join("l" if block.is_name(k) else "r" for k in range(len(block.lines[0])))
            rows = [" & ".join(map(escape, line)) + r" \\" for line in block.lines]
            rows[1:1] = [r"\midrule"] if block.header else []
            lines += [r"\medskip", rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *rows]
            lines += [r"\bottomrule", r"\end{tabular}", ""]
        return "\n".join([*lines, r"\end{center}", "", "\n\n".join(map(escape, self._all_notes()))])

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = [line for block in self._blocks for line in [*block.lines, []]]
        notes = [[note] for note in self._all_notes()]
        csv.writer(text, lineterminator="\n").writerows(
            [[self._title], [self._formula], *rows, *notes]
        )
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _all_notes(self) -> list[str]:
        return [*self._notes, *(self.extra_txt or "").splitlines()]


def _aligned(block: Block, widths: list[int], total: int) -> list[str]:
    """Lines of exactly the total width, with the spare room shared out between the values."""
    spare = total - sum(widths) - 2 * (len(widths) - 1)
    values = [k for k in range(len(widths)) if not block.is_name(k)]
    widths = list(widths)
    for place, column in enumerate(values):
        widths[column] += (spare + place) // len(values)
    justify: list[Callable[[str, int], str]] = [
        str.ljust if block.is_name(k) else str.rjust for k in range(len(widths))
    ]
    return [
        "  ".join(
            align(cell, width) for align, cell, width in zip(justify, line, widths, strict=True)
        ).rstrip()
        for line in block.lines
    ]
