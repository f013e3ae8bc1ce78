"""Charts, and the figures that hold them. The report lays the same charts out one by one."""

import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcsae.plots.text import add_fallback_fonts, plain

Style = dict[str, Any]  # keyword arguments for matplotlib

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#e4e7eb"
BLUE, ORANGE = "#0b6aa8", "#c75b00"
# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
GUIDE: Style = {"color": MUTED, "linestyle": "--", "linewidth": 1.0}

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": True,  # `plain` relies on it to unescape dollar signs
    "axes.edgecolor": "#9aa5b1",
    "axes.labelcolor": INK,
    "axes.labelsize": 9.5,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # spares matplotlib a slow search for a free place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.5,
    "legend.edgecolor": "none",
    "legend.handlelength": 1.6,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
}


@dataclass(frozen=True)
class Plot:
    """One pair of axes: its title, how to draw it, and its size in inches."""

    title: str
    draw: Callable[[Axes], None]
    width: float = 4.2
    height: float = 3.2


class Sheet(Figure):
    """A figure that pyplot does not hold on to, and that still shows itself when asked."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=cast(Any, lambda *_, **__: self))
        pyplot.show()


def figure_of(charts: Sequence[Plot], columns: int = 3, footnotes: Sequence[str] = ()) -> Figure:
    """Draw charts in a grid, row by row, with footnotes below."""
    columns = min(columns, len(charts))
    rows = -(-len(charts) // columns)
    width = columns * max(chart.width for chart in charts)
    lines = [line for note in footnotes for line in textwrap.wrap(note, int(14 * width))]
    height = rows * max(chart.height for chart in charts) + 0.16 * len(lines)
    with matplotlib.rc_context(_STYLE):
        figure = Sheet(figsize=(width, height), layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        for number, chart in enumerate(charts):
            axes = figure.add_subplot(grid[divmod(number, columns)])
            axes.set_title(plain(chart.title, int(10 * chart.width)))
            chart.draw(axes)
        if lines:
            text = "\n".join(plain(line, 1000) for line in lines)
            figure.supxlabel(text, x=0.01, ha="left", fontsize=8.5, color=MUTED)
        add_fallback_fonts(figure)
    return figure


def say(axes: Axes, message: str) -> None:
    """Fill axes that have nothing to show with the reason."""
    text = "\n".join(plain(line) for line in textwrap.wrap(message, 44))
    axes.text(0.5, 0.5, text, ha="center", va="center", color=MUTED, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def dots(count: int, **changes: Any) -> Style:
    """The style of a scatter of this many points; a crowd is stored as pixels."""
    size, alpha = (4.5, 0.75) if count <= 150 else (3.0, 0.45) if count <= 3000 else (1.8, 0.25)
    style = {"marker": "o", "linestyle": "none", "markeredgewidth": 0, "color": BLUE}
    return style | {"markersize": size, "alpha": alpha, "rasterized": count > 300} | changes
