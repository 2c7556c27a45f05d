"""Figures as files, and as images in a notebook."""

import io
from pathlib import Path
from typing import Any

from .. import _checks as check
from .._atomic import PathLike, replacing


def save(figure: Any, path: PathLike) -> None:
    """Write a figure or grid as .svg, .pdf, .png, or self-contained interactive .html."""
    kind = check.choice("path's suffix", Path(path).suffix.lower(), (".svg", ".pdf", ".png", ".html"))
    with replacing(path) as draft:
        if kind == ".html":
            from bokeh.embed import file_html

            draft.write_text(file_html(figure, "inline", Path(path).stem), encoding="utf-8")
        else:
            from ._static import redraw

            redraw(figure).savefig(draft, format=kind[1:], dpi=200)


def show(figure: Any) -> None:
    """Display a figure in a notebook as a PNG, which needs no JavaScript and so shows on GitHub too."""
    from IPython.display import display
    from PIL import Image

    from ._static import redraw

    drawn, full, small = redraw(figure), io.BytesIO(), io.BytesIO()
    drawn.savefig(full, format="png", dpi=120)
    Image.open(full).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    bundle = {"image/png": small.getvalue(), "text/plain": "<figure>"}
    display(bundle, raw=True, metadata={"image/png": {"width": round(drawn.get_figwidth() * 96)}})
