"""The paper job in other packages."""

import contextlib
import io
import time
import warnings

import numpy as np

import twodes_nb as td
from oracles import PAPER_JOB, PULSES, Qutip


def qutip_paper_job():
    """Seconds for all six pathways by `HEOMSolver.run` at depth 18, and the response.

    Runs are shared where `run` allows it: one over τ for each signal, one over T for each τ (ground and
    excited blocks together), and one over t for each τ, T and last block.
    """
    start = time.perf_counter()
    peer = Qutip(td.models.paper_dimer(), depth=18, poles=0, options={"store_ados": True})
    tau, waiting, t = (np.asarray(PAPER_JOB[name], float) for name in ("tau", "waiting", "t"))

    def run(ados, times):
        peer.solver.options["store_ados"] = True
        states = peer.solver.run(ados.swapaxes(1, 2), times).ado_states
        return [state._ado_state.swapaxes(1, 2) for state in states]

    def emitted(ados):
        peer.solver.options["store_ados"] = False
        return (
            np.array([state.full() for state in peer.solver.run(ados.swapaxes(1, 2), t).states])
            @ peer.lowering
        )

    out = np.zeros((2, 3, len(waiting), len(tau), len(t)), complex)
    excitons = np.array([0, 1, 1, 2])
    for signal in range(2):
        kinds = [PULSES[signal, pathway][0].split() for pathway in range(3)]
        for i, first in enumerate(run(peer.pulse(peer.start(np.diag([1, 0, 0, 0])), kinds[0][0]), tau)):
            for k, second in enumerate(
                run(peer.pulse(first, kinds[0][1]) + peer.pulse(first, kinds[1][1]), waiting)
            ):
                bleach, excited = (second * np.outer(excitons == n, excitons == n) for n in (0, 1))
                # GSB and SE end in the same block, so they need a run each. ESA rides along with SE.
                both = emitted(peer.pulse(excited, kinds[1][2]) + peer.pulse(excited, kinds[2][2]))
                out[signal, 0, k, i] = np.einsum("tnn->t", emitted(peer.pulse(bleach, kinds[0][2])))
                out[signal, 1, k, i] = np.einsum("tnn,n->t", both, excitons == 1)
                out[signal, 2, k, i] = -np.einsum("tnn,n->t", both, excitons == 2)
    return time.perf_counter() - start, out / 5


def quantarhei_paper_job():
    """Seconds for `TwoDResponseCalculator` on the same dimer and grid, at five evenly spaced T."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        import quantarhei as qr

        axes = qr.TimeAxis(0.0, 64, 8.0), qr.TimeAxis(0.0, 5, 152.0), qr.TimeAxis(0.0, 64, 8.0)
        with qr.energy_units("1/cm"):
            shape = {
                "ftype": "OverdampedBrownian",
                "reorg": 35.0,
                "cortime": 300.0,
                "T": 300.0,
                "matsubara": 20,
            }
            molecules = [qr.Molecule([0.0, 12_000.0 + energy]) for energy in (-15, 85)]
            for molecule, dipole in zip(molecules, (-0.2, 1.0), strict=True):
                molecule.set_dipole(0, 1, [0.0, 0.0, dipole])
                molecule.set_transition_environment(
                    (0, 1), qr.CorrelationFunction(qr.TimeAxis(0.0, 210, 8.0), shape)
                )
            dimer = qr.Aggregate(molecules)
            dimer.set_resonance_coupling(0, 1, 100.0)
        dimer.build(mult=2)
        lab = qr.LabSetup()
        lab.set_pulse_polarizations(
            pulse_polarizations=[[0.0, 0.0, 1.0]] * 3, detection_polarization=[0.0, 0.0, 1.0]
        )

        start = time.perf_counter()
        calculator = qr.TwoDResponseCalculator(*axes, system=dimer, relaxation_theory="standard_Redfield")
        with qr.energy_units("1/cm"):
            calculator.bootstrap(rwa=12_035.0, lab=lab)
        calculator.calculate()
        return time.perf_counter() - start
