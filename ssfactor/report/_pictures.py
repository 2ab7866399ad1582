"""Plots as the text of PNG files, for a page that holds them itself."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import UInt8

from ssfactor.progress import Shown, progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Pixels = UInt8[np.ndarray, "height width 4"]

_DOTS_PER_INCH = 160


def pictures(plots: Mapping[str, Callable[[], Figure]], progress: Shown) -> dict[str, str]:
    """In base 64, by title. Each is compressed while the next is drawn."""
    files = {}
    with (
        progress_bar("Plots", len(plots), progress) as advance,
        ThreadPoolExecutor(1, "ssfactor pictures") as pool,
    ):
        for title, draw in plots.items():
            files[title] = pool.submit(_png, _pixels(draw()))
            advance(1)
    return {title: file.result() for title, file in files.items()}


def _pixels(figure: Figure) -> Pixels:
    """Drawn once, where `savefig` would first go through it all for the layout."""
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    for outer in figure.axes:
        for ax in (outer, *outer.child_axes):
            for axis in (ax.xaxis, ax.yaxis):
                # Finding room for a label measures every tick, even if the label is empty.
                if not axis.get_label_text():
                    axis.set_label_coords(0.5, 0.5)
    plt.close(figure)
    figure.set_dpi(_DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def _png(pixels: Pixels) -> str:
    from matplotlib.image import imsave

    content = io.BytesIO()
    imsave(content, pixels, format="png", origin="upper", dpi=_DOTS_PER_INCH)
    return base64.b64encode(content.getvalue()).decode()
