"""Charts as images inside the page. They are drawn together at the end, on every core."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import matplotlib.style
from matplotlib.layout_engine import ConstrainedLayoutEngine

from dcsae.forks import map_in_forks
from dcsae.plots.canvas import Plot, figure_of

_PAGE_WIDTH, _PHONE_WIDTH = 11.8, 4.2  # inches, at which a chart's text has a legible size
_DOTS_PER_INCH = 160  # for crowds of points
# Text stays text, so the reader's browser finds the fonts; the salt makes the file repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "dcsae"}


@dataclass
class Picture:
    """A chart, with a narrower copy if it is too wide for a phone. `draw_all` sets its source."""

    chart: Plot
    narrow: "Picture | None" = None
    source: str = ""

    @property
    def title(self) -> str:
        return self.chart.title

    @property
    def width(self) -> int:
        return round(96 * self.chart.width)

    @property
    def height(self) -> int:
        return round(96 * self.chart.height)


def pictures(charts: Sequence[Plot]) -> list[Picture]:
    """Places for the charts. Those meant to be wide fill the page."""
    sized = (replace(chart, width=_PAGE_WIDTH) if chart.width > 8.0 else chart for chart in charts)
    return [
        Picture(chart, Picture(replace(chart, width=_PHONE_WIDTH)) if chart.width > 5.5 else None)
        for chart in sized
    ]


def draw_all(wanted: Sequence[Picture]) -> None:
    """Give each picture, and its narrow copy, a source."""
    every = [*wanted, *(picture.narrow for picture in wanted if picture.narrow)]
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        images = map_in_forks(_drawn, [picture.chart for picture in every])
    for picture, image in zip(every, images, strict=True):
        picture.source = "data:image/svg+xml;base64," + base64.b64encode(image).decode()


def _drawn(chart: Plot) -> bytes:
    image, figure = io.BytesIO(), figure_of([chart])
    # Laid out here, the figure is drawn once; savefig would draw it twice.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(image, format="svg", dpi=_DOTS_PER_INCH, metadata=metadata)
    return image.getvalue()
