"""Tick marks for times as they were typed, for counts of clones and for logarithmic axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from dcsae.arrays import Floats
from dcsae.plots.text import plain

_LETTERS_PER_INCH = 13.0
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def time_ticks(values: Floats, labels: Sequence[str], letters: float) -> list[int]:
    """Choose positions among sorted times, so that their labels fit into this many letters."""
    room = (min(max(map(len, labels)), 20) + 2) / letters * np.ptp(values)
    if len(values) < 3 or np.diff(values).min() >= room:
        return list(range(len(values)))
    locator = MaxNLocator(max(int(np.ptp(values) / room), 2), steps=[1, 2, 4, 5, 10])
    wanted = np.asarray(locator.tick_values(values[0], values[-1]))
    slack = 0.1 * (wanted[1] - wanted[0])
    wanted = wanted[(wanted > values[0] - slack) & (wanted < values[-1] + slack)]
    nearest = np.unique(np.abs(values[:, None] - wanted).argmin(axis=0))
    for candidates in (nearest, np.arange(len(values))):
        chosen: list[int] = []
        for position in candidates.tolist():
            if not chosen or values[position] - values[chosen[-1]] >= 0.9 * room:
                chosen.append(position)
        if len(chosen) > 1:
            break
    return chosen


def label_times(axes: Axes, values: Floats, labels: Sequence[str], name: str) -> None:
    """Mark the horizontal axis with some of the table's own time labels."""
    chosen = time_ticks(values, labels, _LETTERS_PER_INCH * axes.bbox.width / axes.figure.dpi)
    axes.set_xticks(values[chosen], [plain(labels[i], 20) for i in chosen])
    margin = 0.03 * np.ptp(values) or 0.5
    axes.set(xlim=(values[0] - margin, values[-1] + margin), xlabel=plain(name))


def label_clones(axes: Axes, clones: Sequence[int]) -> None:
    """Make the horizontal axis the number of clones."""
    axes.set_xscale("log")
    counts = sorted(set(clones))
    room, marked = np.log(counts[-1] / counts[0]) / 7.01, counts[:1]
    for count in counts[1:]:
        if np.log(count / marked[-1]) >= room:
            marked.append(count)
    axes.set_xticks(marked, [short_number(count) for count in marked])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("Clones, K")


def label_logarithmic(axis: Axis) -> None:
    """Mark a logarithmic axis with plain numbers. Call it once the data are drawn."""
    low, high = sorted(axis.get_view_interval())
    if high < 6.0 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        steps = (1.0, 2.0, 5.0) if high < 200.0 * low else (1.0,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: short_number(value)))


def short_number(value: float) -> str:
    """Such as 0.01, 2,000 and 10⁶."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:,.6g}"
    digits, power = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1.0 else f"{float(digits):g}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(power)).translate(_RAISED)}"
