"""The ways in which a symmetric matrix is written down, and how to tell them apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import isqrt

import numpy as np

from .._units import Array
from .text import Row, Table

LAYOUTS = ("matrix", "upper", "lower", "pairs")
MOST_SITES = 1000


class Mismatch(Exception):
    """The table is not in this layout. With `certain`, it plainly was meant to be."""

    def __init__(self, message: str = "", row: Row | None = None, certain: bool = False) -> None:
        super().__init__(message)
        self.row, self.certain = row, certain


@dataclass(frozen=True)
class Reading:
    layout: str
    matrix: Array
    description: str


def _from_triangle(values: Array, sites: int, layout: str) -> Array:
    matrix = np.zeros((sites, sites))
    i, j = np.triu_indices(sites) if layout == "upper" else np.tril_indices(sites)
    matrix[i, j] = matrix[j, i] = values
    return matrix


def _from_square(square: Array, rows: list[Row]) -> Array:
    """A symmetric matrix, or a triangle padded with zeros."""
    if not np.tril(square, -1).any() or not np.triu(square, 1).any():
        return square + square.T - np.diag(square.diagonal())
    couplings = square - np.diag(square.diagonal())
    if (mismatch := abs(square - square.T)).max() > 1e-6 * abs(couplings).max():
        j, i = sorted(np.unravel_index(mismatch.argmax(), square.shape))
        message = (
            f"not symmetric: row {i + 1}, column {j + 1} is {square[i, j]:g}, but its mirror "
            f"image is {square[j, i]:g}"
        )
        raise Mismatch(message, rows[i] if rows else None, certain=bool(rows))
    return (square + square.T) / 2


def _counts(values: list[float]) -> bool:
    return bool(values) and values[0] in (0, 1) and values == [values[0] + k for k in range(len(values))]


def _unlabelled(rows: list[Row]) -> Iterator[list[Row]]:
    """The rows as they are, then without site numbers above them, beside them, or both."""
    headed = (
        len(rows) > 2 and len(rows[0].values) >= len(rows) - 1 and _counts(rows[0].values[1 - len(rows) :])
    )
    for body in (rows, rows[1:]) if headed and len(rows[0].values) <= len(rows) else (rows,):
        yield body
        if len(body) > 1 and _counts([row.values[0] for row in body]):
            yield [replace(row, values=row.values[1:]) for row in body]


def _shaped(rows: list[Row], layout: str) -> Reading:
    sites = len(rows)
    wanted = {"matrix": [sites] * sites, "upper": range(sites, 0, -1), "lower": range(1, sites + 1)}[layout]
    wrong = [(row, count) for row, count in zip(rows, wanted, strict=True) if len(row.values) != count]
    name = f"a {sites}×{sites} matrix" if layout == "matrix" else f"the {layout} triangle of {sites} sites"
    if wrong:
        row, count = wrong[0]
        raise Mismatch(
            f"expected {count} numbers for {name}, found {len(row.values)}", row, 3 * len(wrong) <= sites
        )
    values = np.concatenate([row.values for row in rows])
    if layout == "matrix":
        return Reading(layout, _from_square(values.reshape(sites, sites), rows), name)
    return Reading(layout, _from_triangle(values, sites, layout), name)


def _flat(values: Array, layout: str, indexed: bool) -> Reading:
    if indexed and not (len(values) > 1 and values[0] >= 0 and values[0].is_integer()):
        raise Mismatch
    values = values[int(indexed) :]
    sites = isqrt(len(values)) if layout == "matrix" else isqrt(2 * len(values))
    if len(values) != (sites**2 if layout == "matrix" else sites * (sites + 1) // 2) or (
        indexed and sites == 1
    ):
        raise Mismatch
    after = " after a frame index" if indexed else ""
    if layout != "matrix":
        return Reading(
            layout, _from_triangle(values, sites, layout), f"the {layout} triangle of {sites} sites{after}"
        )
    return Reading(layout, _from_square(values.reshape(sites, sites), []), f"a {sites}×{sites} matrix{after}")


def _pairs(rows: list[Row], sites: int | None) -> Reading:
    def is_pair(row: Row) -> bool:
        return len(row.values) == 3 and all(v.is_integer() and 0 <= v <= MOST_SITES for v in row.values[:2])

    if wrong := [row for row in rows if not is_pair(row)]:
        raise Mismatch(
            f"expected 'i j V' with site numbers up to {MOST_SITES}", wrong[0], 3 * len(wrong) < len(rows)
        )
    indices = np.array([row.values[:2] for row in rows], int)
    indices -= min(indices.min(), 1)
    count = int(indices.max()) + 1
    matrix = np.full((count, count), np.nan)
    for (i, j), row in zip(indices, rows, strict=True):
        if not np.isnan(matrix[i, j]) and matrix[i, j] != row.values[2]:
            raise Mismatch(f"this pair was given before, as {matrix[i, j]:g}", row, certain=len(rows) > 3)
        matrix[i, j] = matrix[j, i] = row.values[2]
    if (missing := np.flatnonzero(np.isnan(matrix.diagonal()))).size or (sites or 0) > count:
        site = (missing[0] if missing.size else count) + int(min(min(row.values[:2]) for row in rows) > 0)
        raise Mismatch(
            f"site {site} has no energy: add the line '{site} {site} energy'", certain=len(rows) > 3
        )
    return Reading("pairs", np.nan_to_num(matrix), f"'i j V' pairs of {count} sites")


def _has_energies_on_diagonal(reading: Reading) -> bool:
    """Optical site energies are alike, and far above every coupling. Any other reading would scatter them."""
    matrix = reading.matrix
    return len(matrix) > 1 and bool(
        matrix.diagonal().min() > 5 * abs(matrix - np.diag(matrix.diagonal())).max()
    )


def _frames(rows: list[Row]) -> bool:
    """Whether each row is one frame of a trajectory: an index that rises evenly, then a flattened matrix."""
    steps = np.diff([row.values[0] for row in rows])
    even = len(rows) > 1 and steps[0] > 0 and (steps == steps[0]).all() and rows[0].values[0].is_integer()
    return bool(even) and len({len(row.values) for row in rows}) == 1 and len(rows[0].values) > 3


def read_matrix(table: Table, sites: int | None, layout: str | None, frame: int | None) -> Array:
    """Try every layout. Exactly one matrix may come out."""
    rows = table.rows
    if frame is not None:
        if frame >= len(rows):
            raise table.error(f"frame must be below the number of rows, {len(rows)}, got {frame}")
        rows = [rows[frame]]
    layouts = [name for name in LAYOUTS if layout in (None, name)]
    shapes = [name for name in layouts if name != "pairs"]
    is_flat = len(rows) == 1 or all(len(row.values) == 1 for row in rows)
    numbers = np.concatenate([row.values for row in rows])
    attempts: list[tuple[Callable[..., Reading], tuple[object, ...]]] = []
    if is_flat:
        attempts += [(_flat, (numbers, name, indexed)) for name in shapes for indexed in (False, True)]
    else:
        attempts += [(_shaped, (body, name)) for body in _unlabelled(rows) for name in shapes]
    if "pairs" in layouts and len(rows) > 1:
        attempts.append((_pairs, (rows, sites)))

    readings, mismatches = [], []
    for attempt, arguments in attempts:
        try:
            readings.append(attempt(*arguments))
        except Mismatch as mismatch:
            mismatches.append(mismatch)
    if fitting := [reading for reading in readings if sites in (None, len(reading.matrix))]:
        return _only_one(table, fitting, len(numbers))
    if readings:
        raise table.error(f"sites = {sites}, but the file holds {readings[0].description}")
    if not is_flat and _frames(rows) and not any(m.certain for m in mismatches):
        raise table.error(
            f"this looks like a trajectory of {len(rows)} frames. Choose one with frame=0, 1, …"
        )
    if explained := sorted((m for m in mismatches if str(m)), key=lambda m: not m.certain):
        raise table.error(str(explained[0]), explained[0].row)
    raise table.error(
        f"{len(numbers)} numbers fill no {layout or 'matrix or triangle'}, with or without a frame index"
    )


def _only_one(table: Table, readings: list[Reading], count: int) -> Array:
    sizes = {len(reading.matrix) for reading in readings}
    if len(sizes) == 1:
        readings = [reading for reading in readings if _has_energies_on_diagonal(reading)] or readings
    if all(np.array_equal(reading.matrix, readings[0].matrix) for reading in readings):
        return readings[0].matrix
    options = " or ".join(reading.description for reading in readings)
    if len(sizes) > 1:
        settle = " or ".join(f"sites={size}" for size in sorted(sizes))
    else:
        settle = " or ".join(f"layout={reading.layout!r}" for reading in readings)
    raise table.error(f"ambiguous: these {count} numbers are {options}. Settle it with {settle}.")
