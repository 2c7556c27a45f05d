"""The hot loops. Arrays are complex64 with trajectories on the last axis, a multiple of LANES long.

Kernels are serial and release the GIL; threads come from the pool that runs the batches.
"""

import numpy as np
from numba import njit

from .._units import Array
from .lanes import LANES, add_scaled, load, one, store, times, times_i, zero

_kernel = njit(nogil=True, cache=True)


@_kernel
def noise_phases(integral: Array, positions: Array, occupied: Array, out: Array) -> None:
    """out[k, state] = exp(−i ∫ξ) from positions[k] to positions[k + 1], over the occupied sites.

    `integral` (point, site, trajectory) is the running integral of the noise. Positions count its
    points, and may fall between them.
    """
    points, sites, width = integral.shape
    for k in range(len(out)):
        for state in range(len(occupied)):
            for lane in range(0, width, LANES):
                area = zero()
                for end in range(2):
                    point = min(int(positions[k + end]), points - 2)
                    share, sign = positions[k + end] - point, 1 - 2 * end
                    for exciton in range(occupied.shape[1]):
                        at = (point * sites + occupied[state, exciton]) * width + lane
                        area = add_scaled(area, sign * (1 - share), load(integral, at))
                        area = add_scaled(area, sign * share, load(integral, at + sites * width))
                # a Taylor series of a quarter of the exponent, squared twice
                exponent, phase = times_i(area), one()
                for order in range(6, 0, -1):
                    phase = add_scaled(one(), 0.25 / order, times(exponent, phase))
                phase = times(phase, phase)
                store(out, (k * len(occupied) + state) * width + lane, times(phase, phase))


@_kernel
def sweep(
    states: Array,
    program: Array,
    starts: Array,
    columns: Array,
    values: Array,
    phases: Array,
    loose: Array,
    shifts: Array,
    lengths: Array,
    stops: Array,
    out: Array,
) -> None:
    """Advance `states` (column, row, trajectory) in place, by split steps.

    A step is half a step's noise phase, a product of sparse matrices, and the other half's phase.
    `program[group, step]` picks that product from the CSR table (`starts`, `columns`, `values`) for each
    equal group of columns; −1 skips the step. Each row (i, j, k) of `loose` adds the static coupling
    `shifts[k]` between states i and j. After `stops[r]` steps, the leading rows are copied to `out[r]`.
    """
    count, rows, width = states.shape
    size, kept, steps = phases.shape[1], out.shape[2], len(lengths)
    scratch = np.empty((2 * rows + 1) * LANES, np.complex64)
    aligned = np.int64((64 - np.int64(scratch.ctypes.data) % 64) % 64 // 8)
    for lane in range(0, width, LANES):
        for column in range(count):
            x, y, stop = aligned, aligned + rows * LANES, 0
            for row in range(rows):
                store(scratch, x + row * LANES, load(states, (column * rows + row) * width + lane))
            group = column * len(program) // count
            for step in range(steps + 1):
                while stop < len(stops) and stops[stop] == step:
                    for row in range(kept):
                        at = ((stop * count + column) * kept + row) * width + lane
                        store(out, at, load(scratch, x + row * LANES))
                    stop += 1
                if step == steps or program[group, step] < 0:
                    continue
                matrix = program[group, step]
                for half in range(2):
                    for state in range(size):
                        phase = load(phases, ((2 * step + half) * size + state) * width + lane)
                        for at in range(x + state * LANES, x + rows * LANES, size * LANES):
                            store(scratch, at, times(phase, load(scratch, at)))
                    for turn in range(len(loose)):
                        pair = len(loose) - 1 - turn if half else turn
                        angle = add_scaled(zero(), lengths[step] / 2, load(shifts, loose[pair, 2] * width + lane))
                        cosine, sine = add_scaled(one(), -0.5, times(angle, angle)), times_i(angle)
                        for block in range(x, x + rows * LANES, size * LANES):
                            i, j = block + loose[pair, 0] * LANES, block + loose[pair, 1] * LANES
                            first, second = load(scratch, i), load(scratch, j)
                            store(scratch, i, add_scaled(times(cosine, first), -1.0, times(sine, second)))
                            store(scratch, j, add_scaled(times(cosine, second), -1.0, times(sine, first)))
                    for factor in range(0 if half else starts.shape[1]):
                        for row in range(rows):
                            by_real, by_imag = zero(), zero()
                            for entry in range(starts[matrix, factor, row], starts[matrix, factor, row + 1]):
                                source = load(scratch, x + columns[np.uint64(entry)] * LANES)
                                value = values[np.uint64(entry)]
                                by_real = add_scaled(by_real, value.real, source)
                                by_imag = add_scaled(by_imag, value.imag, source)
                            store(scratch, y + row * LANES, add_scaled(by_real, 1.0, times_i(by_imag)))
                        x, y = y, x
            for row in range(rows):
                store(states, (column * rows + row) * width + lane, load(scratch, x + row * LANES))


@_kernel
def contract(left: Array, right: Array, out: Array) -> None:
    """out[t, i, j] = Σₖ left[t, i, k] right[t, j, k], for each trajectory."""
    count, rows, inner, width = left.shape
    others = right.shape[1]
    for t in range(count):
        for i in range(t * rows, (t + 1) * rows):
            for j in range(others):
                for lane in range(0, width, LANES):
                    total = zero()
                    for k in range(inner):
                        a = load(left, (i * inner + k) * width + lane)
                        b = load(right, ((t * others + j) * inner + k) * width + lane)
                        total = add_scaled(total, 1.0, times(a, b))
                    store(out, (i * others + j) * width + lane, total)


@_kernel
def accumulate(cells: Array) -> None:
    """Turn (side, cell, site, trajectory) into its running sum over cells, in place."""
    stride = cells[0, 0].size
    for side in range(len(cells)):
        for at in range(side * cells[0].size + stride, (side + 1) * cells[0].size, LANES):
            store(cells, at, add_scaled(load(cells, at), 1.0, load(cells, at - stride)))
