"""Text as people and their programs save it, turned into a table of numbers."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from .._atomic import PathLike

MOST_BYTES = 16_000_000  # a 900-site matrix in full precision

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DASHES = str.maketrans(dict.fromkeys("−–‐‑﹣", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a"))
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_NUMERAL = re.compile(r"[+\-.,(]*[0-9]")
_COMMENT = re.compile(
    r"#(?![A-Z/0]+[!?A])|^\s*[%@;]\s*[^\s\d;,.+-]|^\s*%|\s%\s|(?:^|\s)!|//"
)  # but not Excel's #REF!
_QUOTED = re.compile(r'"([^"]*)"')
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Row:
    """The numbers on one line, and the words before them."""

    line: int
    values: list[float]
    label: str = ""


@dataclass(frozen=True)
class Table:
    """`heading` holds the lines of words above the numbers, and `comments` all commented text."""

    name: str
    rows: list[Row]
    heading: list[list[str]]
    comments: str

    def error(self, message: str, row: Row | None = None) -> ValueError:
        return ValueError(f"{self.name}{f', line {row.line}' if row else ''}: {message}")

    def width(self) -> int:
        """The length of every row."""
        lengths = [len(row.values) for row in self.rows]
        usual = max(dict.fromkeys(lengths), key=lengths.count)
        for row in self.rows:
            if len(row.values) != usual:
                raise self.error(
                    f"expected {usual} numbers like the other rows, found {len(row.values)}", row
                )
        return usual


def within_limit(data: bytes, name: str) -> bytes:
    if len(data) > MOST_BYTES:
        raise ValueError(
            f"{name}: larger than the limit of {MOST_BYTES // 10**6} MB. Cut out the part you need."
        )
    return data


def read_bytes(path: PathLike) -> bytes:
    with Path(path).expanduser().open("rb") as file:
        return within_limit(file.read(MOST_BYTES + 1), Path(path).name)


def decode(data: bytes, name: str) -> str:
    """Numbers are ASCII in every code page, so a wrong guess at one can only garble a label."""
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace") if encoding is None else "\0"
    if "\0" in text or data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{name}: not a text file. Export a spreadsheet as CSV.")
    return re.sub(r"\r*\n|\r", "\n", text)


def _separator(lines: list[str]) -> str | None:
    """One separator for the whole file, judged from its lines of numbers. None is white space."""
    numeric = [
        line for line in lines if len(re.findall(r"[0-9]", line)) > len(re.findall(r"[^\W\d_eEdD]", line))
    ]
    bare = "\n".join(_QUOTED.sub("0", line) for line in numeric or lines)
    for mark in ";|\t":
        if mark in bare and not (mark == "\t" and re.search(r",\s*\t|\t,|[0-9] +[+\-.0-9]", bare)):
            return mark
    # "1,5 2,5" has decimal commas. Everything else with commas is separated by them.
    decimal = re.search(r"[0-9] +[+\-0-9]", bare) and not re.search(
        r",(?![0-9])|(?<![0-9]),|,[0-9]+,|[0-9]\.[0-9]", bare
    )
    return "," if "," in bare and not decimal else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|(\S+)', line)]
    quoted = '"' in line and len(line) < csv.field_size_limit()
    parts = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if quoted
        else line.split(separator)
    )
    cells = [cell.strip().strip("\"'").strip() for cell in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def read_table(data: bytes, name: str) -> Table:
    lines, comments = {}, []
    for number, raw in enumerate(decode(data, name).split("\n"), 1):
        if re.search("[⁰¹²³⁴-⁹]", raw):
            raw = re.sub("(?<=[0-9])[⁰¹²³⁴-⁹]", "^", raw)  # a footnote mark must not become a digit
        line = (
            raw
            if raw.isascii() and "\x1a" not in raw
            else unicodedata.normalize("NFKC", raw).translate(_DASHES)
        )
        if comment := _COMMENT.search(line):
            comments.append(line[comment.start() :])
            line = line[: comment.start()].rstrip('"')
        if line.strip(' \t,;|"[]'):
            lines[number] = (
                re.sub(r"^\s*\[+|\]+[,;]?\s*$", "", line)
                if re.match(r"\s*\[[\[\s]*[+\-.0-9]", line)
                else line
            )
    separator = _separator(list(lines.values())[:1000])
    table = Table(name, [], [], "\n".join(comments))
    decimal: dict[str, list[tuple[Row, str]]] = {".": [], ",": []}
    for number, line in lines.items():
        cells = _cells(line, separator)
        first = next((k for k, cell in enumerate(cells) if _is_number(cell)), len(cells))
        words, numbers = cells[:first], cells[first:]
        row = Row(number, [], " ".join(words).strip())
        wrong = [cell for cell in numbers if not _is_number(cell)]
        # Placeholders such as "-" may fill the empty half of a triangle, but a broken number is no label.
        wrong += [
            word
            for word in words
            if _NOT_FINITE.fullmatch(word) or re.match(r"#|[+\-.,(]*[0-9](?![a-cf-zA-CF-Z]{2})", word)
        ]
        if not table.rows and _is_heading(cells, bool(wrong), bool(numbers)):
            table.heading.append(cells)
            continue
        if wrong or not numbers:
            what = (
                f"cannot read {(wrong or cells)[0][:40]!r} as a finite number"
                if (wrong or cells)[0]
                else "a cell is empty"
            )
            raise table.error(f"{what}. Start a line of text with #.", row)
        row.values.extend(float(re.sub("[dD]", "e", cell).replace(",", ".")) for cell in numbers)
        if max(map(abs, row.values)) > 1e300:
            raise table.error("a number is too large", row)
        table.rows.append(row)
        for mark, found in decimal.items():
            found.extend((row, cell) for cell in numbers if mark in cell)
    if not table.rows:
        raise table.error("no numbers found")
    _check_decimal_marks(table, decimal["."], decimal[","], separator)
    return _without_numeric_title(table)


def _is_heading(cells: list[str], has_wrong: bool, has_numbers: bool) -> bool:
    """Above the data, a line is a heading unless it is numbers, perhaps with a label or a typo."""
    if has_numbers and not has_wrong:
        return False
    filled = [cell for cell in cells if cell]
    words = [
        bool(re.search(r"^[^\w#]*[^\W\d]|[a-zA-Z]{4}", cell)) and not _NOT_FINITE.fullmatch(cell)
        for cell in filled
    ]
    numerals = sum(bool(_NUMERAL.match(cell)) and not word for cell, word in zip(filled, words, strict=True))
    if not numerals:
        return not any(map(_NOT_FINITE.fullmatch, filled))
    return sum(words) > 1 and sum(words) >= numerals and (words[0] or numerals == 1)


def _without_numeric_title(table: Table) -> Table:
    """A first line such as "FMO at 77" has words where the rows below it have none."""
    rows = table.rows
    titles = next((k for k, row in enumerate(rows) if not row.label), 0)
    below = rows[titles:]
    if not titles or titles > len(below) or any(row.label for row in below):
        return table
    for row in rows[:titles]:
        numbers_columns = (
            len(row.values) > 1
            and row.values[0] in (0, 1)
            and all(b - a == 1 for a, b in pairwise(row.values))
        )
        if not numbers_columns and (len(row.values) > 1 or len(below[0].values) == 1):
            raise table.error(
                f"{row.label!r} starts this row, but the rows below have no label. If it is "
                "a title, start it with #.",
                row,
            )
    return Table(
        table.name, below, table.heading + [row.label.split() for row in rows[:titles]], table.comments
    )


def _check_decimal_marks(
    table: Table, points: list[tuple[Row, str]], commas: list[tuple[Row, str]], separator: str | None
) -> None:
    """12,410 may be twelve thousand. It is a decimal only if other numbers show that commas are."""
    if points and commas:
        row, cell = min(commas, points, key=len)[0]
        raise table.error(
            f"{cell!r} mixes decimal points and commas in one file. Remove thousands separators.", row
        )
    doubtful = commas or (points if separator == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        row, cell = doubtful[0]
        raise table.error(
            f"{cell!r} may hold a decimal mark or a thousands separator. Remove the "
            "separator, or add a last zero.",
            row,
        )
