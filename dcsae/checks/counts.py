"""Counts that vary more than their family allows, or whose small values have been taken out."""

import re
from collections.abc import Iterator

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.checks.probes import Noisier, Probe
from dcsae.checks.remedies import Remedies
from dcsae.columns.findings import Doubt
from dcsae.families import CountFamily
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture
from dcsae.table.panel import Panel

_SAYS_HIDDEN = re.compile(
    r"suppress.{0,40}(hidden|omitted|not shown)|show suppressed: *false", re.I
)
_HIGHEST_CUT = 50  # no agency suppresses larger counts
_GAIN = 5.4  # in log-likelihood: one chance in 2,000 for a variance that is 0
_LOG_ODDS = 6.0
_MUTED = 1e4  # a noise, on the link scale, with which a row says nothing
_FIRST_NOISE = 0.05  # of the typical noise: where the search for a further one starts
_USUAL_CUT = 25  # a file's remark on suppression is believed if counts below this are printed
_SUREST_SMALL = 0.9  # no row is taken as surer than this to have a small count
_SUREST_CAUSE = 0.9  # nor any gap, to be empty for that reason


def doubts(probe: Probe, outliers: Bools, remedies: Remedies) -> Iterator[Doubt]:
    panel = probe.predictor.structure.panel
    if isinstance(panel.family, CountFamily):
        texts = _cut_off(probe, panel.family), _overdispersed(probe, outliers, remedies)
        yield from (Doubt(text, np.ones(len(panel.y), dtype=bool)) for text in texts if text)


def _overdispersed(probe: Probe, outliers: Bools, remedies: Remedies) -> str:
    panel = probe.predictor.structure.panel
    if panel.family.parameters or len(panel.y) == panel.n_areas:
        return ""
    if outliers.any():  # one wild row is no evidence about the others
        probe = Probe(probe.predictor)
        probe.noise = np.where(outliers[panel.sampled], _MUTED, probe.noise)
    noisier = Noisier(probe)
    if not outliers.any() and noisier(np.append(probe.predictor.maximum, 0.0))[1][-1] <= 0.0:
        return ""
    if noisier.highest(_FIRST_NOISE * noisier.unit) - probe.highest() < _GAIN:
        return ""
    return (
        f"The counts are overdispersed: they jump about more than {panel.family.title} counts do, "
        f"so every row follows its noise too closely. {remedies.overdispersed()}"
    )


def _cut_off(probe: Probe, family: CountFamily) -> str:
    """Look at the counts below the smallest positive one: should some have been printed?"""
    predictor, panel = probe.predictor, probe.predictor.structure.panel
    printed = panel.printed[panel.sampled & ~panel.suppressed]
    positive = printed[printed > 0]
    if not positive.size or (positive % 1).any() or (least := positive.min()) > _HIGHEST_CUT:
        return ""
    if len(np.unique(positive)) > 3 and np.gcd.reduce(positive.astype(np.int64)) > 1:  # rounded
        return ""
    ranges = panel.censoring.ranges if panel.censoring else ()
    start = max([int((printed == 0).any()), *(r.high + 1 for r in ranges if r.low < least)])
    if start >= least and not ranges:
        return ""

    def chance_under(count: float, size: Floats, law: Mixture) -> Floats:
        own = predictor.structure.own(predictor.maximum)
        return 1.0 - chance_above(family, own, np.full(len(size), count - 1.0), size, law)

    size, law = panel.size[panel.sampled], probe.left_out
    small = chance_under(least, size, law)
    unseen = (small - chance_under(start, size, law)).clip(0.0, _SUREST_SMALL) * (start < least)
    blank, absent = _gaps(panel)
    # A gap without a size is judged by its area's other rows.
    area = panel.area[panel.sampled]
    rows = np.bincount(area, minlength=panel.n_areas)
    typical = np.bincount(area, small, panel.n_areas) / rows.clip(1)
    chances = typical[panel.area]
    if (sized := np.flatnonzero(blank & (panel.size > 0))).size:
        law = predictor.mixture("plugin", predictor.result.seed).take(sized)
        chances[sized] = chance_under(least, panel.size[sized], law)
    gaps = np.concatenate([chances[blank], np.repeat(typical, absent)])
    remarks = panel.remarks if least < _USUAL_CUT else ()
    stated = next(filter(_SAYS_HIDDEN.search, remarks), "")
    evidence = max(-np.log1p(-unseen).sum(), _odds_of_suppression(gaps, len(size)))
    if evidence < _LOG_ODDS and not (stated and not ranges):
        return ""
    return _advice(panel, start * (start < least), int(least), blank, absent, stated)


def _gaps(panel: Panel) -> tuple[Bools, np.ndarray]:
    """The empty counts, and each area's number of absent rows, in the periods that have data."""
    periods = np.unique(panel.period[panel.sampled])
    inside = np.isin(panel.period, periods)
    absent = len(periods) * (panel.stratum.max() + 1) - np.bincount(
        panel.area[inside], minlength=panel.n_areas
    )
    return inside & ~panel.sampled & (panel.size != 0), absent


def _odds_of_suppression(chances: Floats, printed: int) -> float:
    """The log-likelihood of gaps where counts are small, less that of gaps at random."""
    if not len(chances):
        return 0.0
    share = len(chances) / (len(chances) + printed)
    ratios = 1.0 - _SUREST_CAUSE + _SUREST_CAUSE * chances / share
    return float(np.log(ratios).sum() - printed * np.log1p(-share))


def _advice(
    panel: Panel, low: int, least: int, blank: Bools, absent: np.ndarray, stated: str
) -> str:
    signs = [f"the file says {stated.strip(chr(34))[:90]!r}"] if stated else []
    if blank.any():
        signs.append(f"the count is empty in {panel.name(blank)}")
    if absent.any():
        some = ", ".join(map(str, panel.area_labels[np.argsort(-absent, kind="stable")[:3]]))
        signs.append(f"{absent.sum():,} rows are absent, most of all for {some}")
    way = "Export the table again with its suppressed and zero rows shown, or add them"
    if least == 1:
        way = "Add the rows whose count is 0."
        if blank.any():
            way = f"Write 0 in the empty cells that mean it. {way if absent.any() else ''}".strip()
    elif blank.any() and not absent.any() and not stated:
        way = (
            f"Give the range that an empty cell stands for: --suppressed '={low}-{least - 1}', or "
            f"suppressed={{'': ({low}, {least - 1})}} in Python. Check it in the data's notes."
        )
    else:
        way += ", and give the mark's range, as in --suppressed 'Suppressed=0-9'."
    return (
        f"The counts look cut off from below: none is {'between 0 and' if low else 'under'} {least}"
        f"{''.join(f'; {sign}' for sign in signs)}. Without its small counts a table makes every "
        f"rate and total too high. {way}"
    )
