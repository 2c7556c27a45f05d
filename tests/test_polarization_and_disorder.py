import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import twodes_nb as td
from oracles import HBAR, assert_within_error, deviation, lineshape, monomer_response

GRID = {"tau": [0, 25, 60], "waiting": [0, 90], "t": [0, 25, 60]}
BENT = td.models.paper_dimer(cutoff=100, angle=50).replace(dipoles=[[0.6, 0.2, 0], [0.1, 1, 0.3]])


def respond(model, polarization, method=None):
    return td.response(model, method, polarization=polarization, **GRID).response.values


@pytest.mark.parametrize("method", [td.HEOM(), td.HSSE(64)], ids=repr)
def test_linear_relations(method):
    zzzz, zzxx, zxzx, zxxz = (respond(BENT, p, method) for p in ("ZZZZ", "ZZXX", "ZXZX", "ZXXZ"))
    assert deviation(zzxx + zxzx + zxxz, zzzz) < 1e-5
    assert deviation(respond(BENT, "cross-peak-specific", method), (zzzz - 3 * zzxx) / 4) < 1e-4
    assert deviation(respond(BENT, "coherence-specific", method), (zxzx - zxxz) / 2) < 1e-4
    assert deviation(respond(BENT, "magic-angle", method), (zzzz + 2 * zzxx) / 3) < 1e-5


def test_a_monomer_has_the_ratio_three():
    monomer = td.Aggregate([[0]], [[1, 2, 3]], td.Debye(35, 50))
    assert deviation(3 * respond(monomer, "crossed"), respond(monomer, "all-parallel")) < 1e-12


def test_parallel_dipoles_give_no_coherence_specific_signal():
    assert abs(respond(td.models.paper_dimer(), "coherence-specific")).max() < 1e-12
    assert abs(respond(BENT, "coherence-specific")).max() > 1e-3


@given(st.integers(0, 10**6), st.lists(st.floats(-90, 90), min_size=4, max_size=4))
def test_rotating_all_dipoles_changes_nothing(seed, angles):
    turned = BENT.replace(dipoles=BENT.dipoles @ Rotation.random(rng=seed).as_matrix())
    assert abs(respond(turned, angles) - respond(BENT, angles)).max() < 1e-8


def test_the_average_equals_an_explicit_one_over_orientations():
    """The 60 rotations of the icosahedron average a rank-4 tensor exactly."""
    model, angles = BENT.replace(bath=td.Debye(0, 1)), np.array([20, -35, 80, 5])
    energies, vectors = np.linalg.eigh(model.hamiltonian)
    fields = np.c_[np.cos(np.radians(angles)), np.sin(np.radians(angles)), np.zeros(4)]
    d = np.einsum("pi,rij,aj->pra", fields, Rotation.create_group("I").as_matrix(), vectors.T @ model.dipoles)
    tau, waiting, t = np.array([25, 90, 60]) / HBAR
    phase = np.exp(1j * energies[:, None] * (tau + waiting) - 1j * energies * (waiting + t))
    expected = np.einsum("ra,rb,ra,rb,ab->", *d, phase) / 60  # rephasing SE: pulses 1 and 3 on the bra
    ours = td.response(model, polarization=angles, tau=25, waiting=90, t=60, carrier=0).response
    assert ours.sel(signal="rephasing", pathway="se").item() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", [td.HEOM(), td.HSSE(4000), td.PSSE(4000)], ids=repr)
@pytest.mark.parametrize("spectator", [False, True])
def test_a_disordered_monomer_has_its_echo(method, spectator):
    def g(times):
        return (
            lineshape(lambda w: 2 * 10 * 80 * w / (w**2 + 80**2), 300, times) + (90 * times / HBAR) ** 2 / 2
        )

    bath = td.Debye(10, 80)
    # A dark site without disorder leaves no common part, so the disorder has to be sampled.
    model = (
        td.Aggregate(np.zeros((2, 2)), [1, 0], bath, disorder=[90, 0])
        if spectator
        else td.Aggregate([[0]], [1], bath, disorder=90)
    )
    assert_within_error(
        td.response(model, method, **GRID), "response", monomer_response(g, **GRID), bias=0.005
    )


def test_coupling_disorder_damps_rabi_oscillations():
    model, times = (
        td.Aggregate([[0, 100], [100, 0]], [1, 0], td.Debye(0, 1), coupling_disorder=20),
        np.arange(0, 400, 10),
    )
    phase = 2 * times / HBAR
    exact = (1 + np.cos(100 * phase) * np.exp(-((20 * phase) ** 2) / 2)) / 2
    for method in (td.HEOM(), td.TCL2(), td.HSSE(4000), td.PSSE(4000)):
        result = td.dynamics(model, method, initial=[1, 0], times=times).isel(row=0, column=0)
        assert_within_error(result, "density", exact)


def test_sobol_sampling_agrees_with_trajectories():
    """Three sites with site and coupling disorder: five dimensions."""
    h = [[0, 80, -20], [80, 120, 55], [-20, 55, 230]]
    model = td.Aggregate(h, [1, -0.4, 0.7], td.Debye(3, 600), disorder=[40, 60, 50], coupling_disorder=25)
    sampled = td.response(model, td.TCL2(samples=256), **GRID)
    drawn = td.response(model, td.HSSE(10_000), **GRID)
    assert sampled.attrs["samples"] == 256 and 0 < sampled.error.max() < 0.03 * abs(sampled.response).max()
    drawn["error"] = np.hypot(drawn.error, sampled.error)
    assert_within_error(drawn, "response", sampled.response, bias=0.01)


def test_quadrature_agrees_with_an_explicit_average():
    model = td.models.orthogonal_dimer().replace(bath=td.Debye(10, 500))
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    expected = 0
    for (a, wa), (b, wb) in (
        (x, y) for x in zip(nodes, weights, strict=True) for y in zip(nodes, weights, strict=True)
    ):
        one = model.replace(hamiltonian=model.hamiltonian + 50 * np.diag([a, b]), disorder=0)
        expected += (
            wa
            * wb
            / (2 * np.pi)
            * td.response(one, td.HEOM(), carrier=35, polarization="ZXZX", **GRID).response.values
        )
    assert deviation(respond(model, "ZXZX", td.HEOM()), expected) < 0.003
