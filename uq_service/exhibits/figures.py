"""A described chart or diagram as a Matplotlib figure. Importing this loads Matplotlib."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from uq_service.exhibits.charts import STYLE, draw_chart
from uq_service.exhibits.diagrams import draw_diagram
from uq_service.exhibits.heat import draw_heat_map


class Picture(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        with _styled(), BytesIO() as file:
            self.savefig(file, format="png", metadata={"Software": None})
            return file.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    # Matplotlib warns of missing glyphs and empty axes, neither of which a user can mend.
    with rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        yield


def draw(exhibit: Mapping[str, Any], blank: Callable[..., Figure] = Picture) -> Figure:
    """`blank` makes the empty figure."""
    with _styled():
        if exhibit["kind"] == "diagram":
            return draw_diagram(exhibit, blank)
        heat = any(layer["kind"] == "heat" for layer in exhibit["panels"][0]["layers"])
        return (draw_heat_map if heat else draw_chart)(exhibit, blank)


def draw_words(text: str, blank: Callable[..., Figure] = Picture) -> Figure:
    """For a result with nothing to chart."""
    with _styled():
        figure = blank(figsize=(7.5, 1.5))
        figure.text(0.5, 0.5, fill(text, 90), ha="center", va="center")
        return figure


def png(exhibit: Mapping[str, Any]) -> bytes:
    """With a palette: a third of the size of full colour, and quicker to write."""
    figure = draw(exhibit)
    canvas = FigureCanvasAgg(figure)
    with _styled():
        figure.set_dpi(rcParams["savefig.dpi"])
        canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
    # The background is averaged with the faintest edges, and would show against the page.
    palette = np.reshape(picture.getpalette() or [], (-1, 3))
    palette[np.asarray(picture)[0, 0]] = 255
    picture.putpalette(palette.ravel().tolist())
    with BytesIO() as file:
        picture.save(file, "png")
        return file.getvalue()
