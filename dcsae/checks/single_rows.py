"""Rows that contradict the others, or that overrule them."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtrc, ndtr

from dcsae.arrays import Bools, Floats
from dcsae.checks.probes import Probe, Shifted
from dcsae.columns.findings import Doubt
from dcsae.families import CountFamily
from dcsae.prediction.count_tails import chance_above

_FALSE_ALARM = 0.012  # per table
_MASKING_ROWS = 400  # among more, one row cannot hide by inflating a variance
_WORTH_A_REFIT = 0.03  # the worst row's p-value, below which it may be hiding
_WORTH_ITS_COUNT = 1.5  # a score, above which the count's own tail is worked out
_WILDER = 1.3  # of two neighbours, one this much further out explains the other
# A row overrules the others with this share of their typical noise, and of the total weight.
_TINY_NOISE, _MOST_WEIGHT = 1e-3, 0.9


def outlying(probe: Probe, margin: float = 1.0) -> Bools:
    """Flag the rows that all the others predict too badly for chance, or within a ``margin``."""
    panel = probe.predictor.structure.panel
    chances, count = _chances(probe), len(probe.y)
    spare = count - probe.predictor.space.free.sum() - 1.5
    worst = int(chances.argmin())
    # A count's site is a fair summary only where the row says more than the others do.
    fair = panel.family.is_normal or probe.noise[worst] * probe.precision[worst] < 0.5
    if fair and count <= _MASKING_ROWS and spare > 2 and chances[worst] < _WORTH_A_REFIT:
        gain = max(Shifted(probe, worst).highest() - probe.highest(), 0.0)
        chances[worst] = min(chances[worst], chdtrc(1, 2.0 * gain * spare / count))
    flags = np.zeros(len(panel.y), dtype=bool)
    flags[panel.sampled] = chances < margin * _FALSE_ALARM / count
    # A wild row also spoils the prediction of its neighbours in time.
    score = -sizes(probe)
    same = np.diff(panel.area) == 0
    flags[1:] &= ~(same & flags[:-1] & (score[:-1] < _WILDER * score[1:]))
    flags[:-1] &= ~(same & flags[1:] & (score[1:] < _WILDER * score[:-1]))
    return flags


def sizes(probe: Probe) -> Floats:
    """How many standard deviations each row lies from what the others predict; 0 without data."""
    out = np.zeros(len(seen := probe.predictor.structure.panel.sampled))
    out[seen] = np.abs(_scores(probe))
    return out


def _scores(probe: Probe) -> Floats:
    if probe.predictor.structure.panel.covariance is not None:
        return probe.innovations[0]
    return (probe.y - probe.left_out.means[:, 0]) * np.sqrt(probe.precision)


def _chances(probe: Probe) -> Floats:
    """Each row's two-sided p-value."""
    structure, scores = probe.predictor.structure, np.abs(np.nan_to_num(_scores(probe)))
    panel, chances = structure.panel, 2.0 * ndtr(-scores)
    if isinstance(family := panel.family, CountFamily):
        odd = np.flatnonzero(scores > _WORTH_ITS_COUNT)
        low, high, size = (values[panel.sampled][odd] for values in (*panel.bounds, panel.size))
        own, law = structure.own(probe.predictor.maximum), probe.left_out.take(odd)
        above, reached = (chance_above(family, own, y, size, law) for y in (high, low - 1.0))
        chances[odd] = 2.0 * np.minimum(reached, 1.0 - above)
    return chances


def doubts(probe: Probe, outliers: Bools, remedy: Callable[[], str]) -> Iterator[Doubt]:
    panel = probe.predictor.structure.panel
    if outliers.any():
        yield Doubt(
            f"The response is far from what the other rows predict in "
            f"{panel.name(outliers, panel.printed, sizes(probe))}, so the model draws it in too "
            f"far. Check it against its source, and correct any error. {remedy()}",
            outliers,
        )
    weight = probe.precision * ~panel.is_apart[panel.sampled]
    row = int(weight.argmax())
    precise = probe.noise[row] < _TINY_NOISE * np.median(probe.noise)
    if panel.family.is_normal and precise and weight[row] > _MOST_WEIGHT * weight.sum():
        where = np.arange(len(panel.y)) == np.flatnonzero(panel.sampled)[row]
        yield Doubt(
            f"The sampling variance in {panel.name(where, panel.size)} is so small that this row "
            "outweighs all the others, and sets every estimate. If it comes from a tiny sample, "
            'make it 0 and use zero_variance="unsampled" (--zero-variance unsampled).',
            np.ones(len(panel.y), dtype=bool),
        )
