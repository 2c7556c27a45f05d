"""Rewrite data/qutip_paper_job.npz: a few points of the paper job, from QuTiP. Takes some minutes."""

from pathlib import Path

import numpy as np

import twodes_nb as td
from oracles import Qutip

GRID = {"tau": [0, 24, 56, 120], "waiting": [0, 70, 600], "t": [0, 16, 48, 104, 200]}
# name: (temperature, cutoff, depth, Padé poles)
CASES = {
    "300K": (300, 17.696, 18, 0),
    "77K": (77, 17.696, 10, 1),
    "fast_300K": (300, 1061.77, 3, 4),
    "fast_77K": (77, 1061.77, 2, 9),
}
TABLE = Path(__file__).parent / "data" / "qutip_paper_job.npz"

if __name__ == "__main__":
    table = {}
    for name, (temperature, cutoff, depth, poles) in CASES.items():
        table[name] = Qutip(td.models.paper_dimer(temperature, cutoff=cutoff), depth, poles).response(**GRID)
    np.savez_compressed(TABLE, **table)
