"""Redraw this package's Bokeh figures with Matplotlib. Bokeh's own export needs a browser."""

import io
from typing import Any

import numpy as np
from bokeh import models
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import KDTree

from ._style import DIVERGING

_POINTS = 0.75  # per CSS pixel
_TEXT: dict[str, Any] = {"fontsize": 9, "parse_math": False}


def _dash(pattern: Any) -> Any:
    return "-" if not pattern or pattern == "solid" else (0, (4, 3))


def _draw_glyph(axes: Any, renderer: Any) -> Any:
    """Returns the image, if the glyph is one."""
    glyph, data = renderer.glyph, renderer.data_source.data

    def column(name: str) -> Any:
        spec = getattr(glyph, name)
        key = getattr(spec, "field", spec)
        if isinstance(key, str) and key in data:
            return data[key]
        return [getattr(spec, "value", spec)] * len(next(iter(data.values())))

    def rows(*names: str) -> Any:
        return zip(*map(column, names), strict=True)

    match type(glyph).__name__:
        case "Image":
            colours = glyph.color_mapper
            for z, x, y, width, height in rows("image", "x", "y", "dw", "dh"):
                scale = {"cmap": ListedColormap(colours.palette), "vmin": colours.low, "vmax": colours.high}
                return axes.imshow(
                    z,
                    origin="lower",
                    extent=(x, x + width, y, y + height),
                    aspect="auto",
                    interpolation="bilinear",
                    interpolation_stage="data",
                    **scale,
                )
        case "Line":
            axes.plot(
                column("x"),
                column("y"),
                color=glyph.line_color,
                lw=glyph.line_width * _POINTS,
                ls=_dash(glyph.line_dash),
            )
        case "MultiLine":
            for k, (x, y, colour, dash) in enumerate(rows("xs", "ys", "line_color", "line_dash")):
                axes.plot(
                    x,
                    y,
                    color=colour,
                    lw=glyph.line_width * _POINTS,
                    ls=_dash(dash),
                    label=data["label"][k] if "label" in data else None,
                )
        case "Patches":
            for x, y, colour in rows("xs", "ys", "fill_color"):
                axes.fill(x, y, color=colour, alpha=glyph.fill_alpha, lw=0)
        case "Quad":
            for left, right, bottom, top, colour in rows("left", "right", "bottom", "top", "fill_color"):
                axes.fill([left, right, right, left], [bottom, bottom, top, top], color=colour, lw=0)
        case "Scatter":
            marker = "x" if glyph.marker == "x" else "o"
            axes.plot(
                column("x"),
                column("y"),
                marker,
                ms=glyph.size * 0.6,
                mec=glyph.line_color,
                mfc=glyph.fill_color or "none",
            )
        case "VSpan":
            for x in column("x"):
                axes.axvline(x, color=glyph.line_color, lw=glyph.line_width * _POINTS)
        case "Text":
            style = {
                "color": glyph.text_color,
                "ha": glyph.text_align,
                "va": "center" if glyph.text_baseline == "middle" else "bottom",
            }
            for x, y, text in rows("x", "y", "text"):
                axes.text(x, y, text, weight=glyph.text_font_style, **style, **_TEXT)
        case other:
            raise TypeError(
                f"figure has a {other} glyph, which cannot be redrawn here. Use bokeh.io.export_svg."
            )
    return None


def _draw_plot(axes: Any, plot: Any) -> None:
    images = [image for renderer in plot.renderers if (image := _draw_glyph(axes, renderer)) is not None]
    axes.set_title(plot.title.text, loc="left", pad=3, **_TEXT)
    axes.margins(x=0)
    axes.tick_params(labelsize=8)
    for name, side in (("x", "labelbottom"), ("y", "labelleft")):
        axis, span = getattr(plot, f"{name}axis")[0], getattr(plot, f"{name}_range")
        getattr(axes, f"set_{name}label")(axis.axis_label or "", **_TEXT)
        if isinstance(axis, models.LogAxis):
            axes.set(**{f"{name}scale": "log"})
            axes.tick_params(axis=name, which="minor", **{side: False})
        else:
            axes.locator_params(axis=name, nbins=5, steps=[1, 2, 5, 10])
        if isinstance(span, models.Range1d):
            axes.set(**{f"{name}lim": (span.start, span.end)})
        axes.tick_params(axis=name, **{side: axis.major_label_text_font_size != "0px"})
    if not plot.xaxis[0].visible:
        axes.set_axis_off()
    if plot.legend:
        for text in axes.legend(
            loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8, handlelength=1.6
        ).get_texts():
            text.set_parse_math(False)
    if images and plot.select(models.ColorBar):
        bar = axes.inset_axes([1 + 6 / plot.frame_width, 0, 8 / plot.frame_width, 1])
        axes.figure.colorbar(images[0], cax=bar, ticks=np.linspace(-1, 1, 5)).ax.tick_params(labelsize=8)


def _margins(plot: Any) -> tuple[float, float, float, float]:
    """Pixels needed left, right, below and above a plot's frame."""
    labelled = [
        axis[0].visible and axis[0].major_label_text_font_size != "0px" for axis in (plot.yaxis, plot.xaxis)
    ]
    labels = (
        [label for r in plot.renderers for label in r.data_source.data.get("label", ())]
        if plot.legend
        else []
    )
    right = 45 + 7 * max(map(len, labels)) if labels else 55 if plot.select(models.ColorBar) else 6
    return 68 if labelled[0] else 8, right, 44 if labelled[1] else 8, 22


def redraw(layout: Any) -> Figure:
    if not isinstance(layout, models.Plot | models.GridPlot):
        raise TypeError(f"figure must come from twodes_nb.plots, got {type(layout).__name__}")
    cells = (
        [child[:3] for child in layout.children] if isinstance(layout, models.GridPlot) else [(layout, 0, 0)]
    )
    # For each column and each row: the margin before, the frame, and the margin after.
    across, down = (np.zeros((max(cell[k] for cell in cells) + 1, 3)) for k in (2, 1))
    for plot, row, column in cells:
        left, right, below, above = _margins(plot)
        across[column] = np.maximum(across[column], [left, plot.frame_width, right])
        down[row] = np.maximum(down[row], [above, plot.frame_height, below])
    width, height = across.sum() + 10, down.sum()
    figure = Figure(figsize=(width / 96, height / 96), facecolor="white")
    for plot, row, column in cells:
        x, y = across[:column].sum() + across[column, 0], down[:row].sum() + down[row, 0] + plot.frame_height
        _draw_plot(
            figure.add_axes(
                (x / width, 1 - y / height, plot.frame_width / width, plot.frame_height / height)
            ),
            plot,
        )
    return figure


def small_png(figure: Figure) -> bytes:
    """A PNG of 256 colours, a third of the usual size. Those of the maps' scale are kept exactly."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=104)
    image = Image.open(full).convert("RGB")
    others = image.quantize(256 - len(DIVERGING), Image.Quantize.MAXCOVERAGE).getpalette() or []
    palette = np.r_[(255 * to_rgba_array(DIVERGING)[:, :3]).round(), np.reshape(others, (-1, 3))][
        :256
    ].astype(np.uint8)
    packed, index = np.unique(np.asarray(image) @ [65536, 256, 1], return_inverse=True)
    nearest = KDTree(palette).query(packed[:, None] // [65536, 256, 1] % 256)[1]
    indexed = Image.fromarray(nearest.astype(np.uint8)[index])
    indexed.putpalette(palette.tobytes())
    indexed.save(small, "png", optimize=True)
    return small.getvalue()
