from xml.etree import ElementTree

import numpy as np
import pytest

import twodes_nb as td

DIMER = td.models.paper_dimer(77)


def test_the_map_puts_omega_tau_across_and_dashes_what_is_negative():
    spectrum = td.spectrum(td.response(DIMER, waiting=70), np.arange(-300, 300, 5), np.r_[-250:0:10, 0:350:5])
    figure = td.plots.spectrum(spectrum)
    image = figure.select_one({"name": "image"}).data
    z = image["image"][0]
    up, across = (np.array(np.unravel_index(z.argmin(), z.shape)) + 0.5) / z.shape
    trough = td.find_peaks(spectrum)["CP12"]
    assert image["x"][0] + across * image["dw"][0] == pytest.approx(trough.omega_tau, abs=6)
    assert image["y"][0] + up * image["dh"][0] == pytest.approx(trough.omega_t, abs=6)
    (dashed,) = (r.data_source.data for r in figure.renderers if getattr(r.glyph, "line_dash", None))
    assert np.nanmedian(dashed["x"]) < 0 < np.nanmedian(dashed["y"])


def test_every_plot_exports_as_svg(tmp_path):
    scan = td.response(DIMER, td.HSSE(256), waiting=np.arange(0, 300, 30))
    figures = [
        td.plots.spectrum(td.spectrum(scan), 30, title="<b>$x_$</b>"),
        td.plots.beating_map(td.beating_map(scan), 224),
        td.plots.beating({"a": td.peak_trace(scan, (0, 0)), "b": td.peak_trace(scan, (-80, 120))}),
        td.plots.absorption(td.absorption(DIMER)),
        td.plots.populations(td.dynamics(DIMER)),
        td.plots.pathways(),
        (td.Debye(30, 50) + td.Modes([200], [0.1])).plot(),
        td.Debye(0, 50).plot(),
    ]
    for figure in figures:
        td.plots.save(figure, tmp_path / "figure.svg")
        assert len(ElementTree.parse(tmp_path / "figure.svg").findall(".//{*}path")) > 10
    td.plots.save(figures[0], tmp_path / "figure.html")
    assert "<b>$x_$" not in (tmp_path / "figure.html").read_text()


def test_a_doubtful_result_is_marked():
    with pytest.warns(td.AccuracyWarning):
        spectrum = td.spectrum(td.response(DIMER, td.TCL2()))
    assert "⚠" in td.plots.spectrum(spectrum).title.text
    assert "⚠" not in td.plots.spectrum(td.spectrum(td.response(DIMER))).title.text
