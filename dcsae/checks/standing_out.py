"""The areas or rows to set apart, so that no other stands out in their place.

One that truly differs inflates a variance, and so hides the next. The model is therefore refitted
with each that is found set apart, until none is left.
"""

import shlex
from dataclasses import dataclass, replace

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.checks import moran, residuals, single_rows
from dcsae.checks.probes import Probe
from dcsae.errors import InputError
from dcsae.likelihood.space import Space
from dcsae.prediction.predictor import Predictor
from dcsae.table.apart import choices, why_not_apart
from dcsae.table.panel import Apart, Panel
from dcsae.threads import one_blas_thread

# The search goes on until the checks pass with this much to spare, since the user's own refit will
# have another seed, and estimates that differ in their last digits.
_MARGIN = 3.0
_MOST_REFITS = 15
_WORST = 0.7  # of the largest departure; lesser ones wait, as they may then be no fault
# With more than this many, or this share of the rows, it is the model that is wrong.
_MOST_APART, _LARGEST_SHARE, _ALWAYS_ALLOWED = 40, 0.15, 2


@dataclass(frozen=True, eq=False)
class WayOut:
    """The whole list for ``apart=``, and the rows that cannot have a level, such as zeros.

    ``left`` names the findings that are still in doubt after that.
    """

    apart: tuple[Apart, ...]
    empty: Bools
    left: tuple[str, ...]

    def words(self, panel: Panel) -> str:
        steps = []
        if set(self.apart) != set(panel.apart):
            labels = [each.label for each in self.apart]
            flags = " ".join(f"--apart {shlex.quote(label)}" for label in labels)
            steps.append(
                f"If the values are right, let each keep a level of its own with apart={labels} "
                f"({flags}). That includes any that would stand out next."
            )
        if self.empty.any():
            steps.append(
                f"No level can hold the value in {panel.name(self.empty)}: empty the response "
                "there. If it was right, publish the direct figure, and never the prediction."
            )
        return " ".join(steps)


@one_blas_thread()
def way_out(predictor: Predictor) -> WayOut | None:
    """Return None if too many would have to be set apart."""
    first = panel = predictor.structure.panel
    most = max(min(_MOST_APART, _LARGEST_SHARE * panel.sampled.sum()), _ALWAYS_ALLOWED)
    for _ in range(_MOST_REFITS):
        probe, standardised = Probe(predictor), predictor.residuals(predictor.result.seed)[1]
        rows, size = single_rows.outlying(probe, _MARGIN), single_rows.sizes(probe)
        if not rows.any():
            rows, size = residuals.in_the_tails(standardised, _MARGIN), np.abs(standardised)
        if not rows.any():
            left = tuple(one.name for one in residuals.findings(panel, standardised) if one.doubt)
            return WayOut(panel.apart, first.sampled & ~panel.sampled, left)
        if (rows := rows & (size >= _WORST * size[rows].max())).sum() > most:
            return None
        panel = _with_rows_apart(probe, standardised, rows)
        if len(panel.apart) - len(first.apart) + (first.sampled & ~panel.sampled).sum() > most:
            return None
        try:
            predictor = _refitted(predictor, panel)
        except InputError:  # the formula gives one of them its own level already
            return None
    return None


def _with_rows_apart(probe: Probe, standardised: Floats, rows: Bools) -> Panel:
    """Set a row's whole area apart, if that stands out more than the row does within it."""
    panel, sizes = probe.predictor.structure.panel, single_rows.sizes(probe)
    # A wild row makes the others of its area look wrong, so only the worst of each goes now.
    chosen = np.flatnonzero(rows)[np.argsort(-sizes[rows], kind="stable")]
    chosen = chosen[np.unique(panel.area[chosen], return_index=True)[1]]
    of_area = np.abs(np.nan_to_num(moran.area_scores(probe.predictor, standardised)))[panel.area]
    is_alone = np.bincount(panel.area, panel.sampled)[panel.area] == 1
    whole = is_alone | (of_area > sizes) & ~panel.is_apart
    named = [*choices(panel, 1, chosen[whole[chosen]]), *choices(panel, 3, chosen[~whole[chosen]])]
    panel = replace(panel, apart=tuple(dict.fromkeys([*panel.apart, *named])))
    hopeless = np.array([bool(why_not_apart(panel, own)) for own in panel.rows_apart.T])
    return panel.without_responses(panel.rows_apart[:, hopeless].sum(axis=1) > 0)


def _refitted(predictor: Predictor, panel: Panel) -> Predictor:
    """Climb from the last maximum. The checks need nothing else of a fit."""
    structure, result = predictor.structure.on(panel), predictor.result
    space = Space(structure.likelihood(result.method, result.fixed), result.fixed)
    before = dict(zip(predictor.space.names, predictor.maximum, strict=True))
    start = np.array([before.get(*pair) for pair in zip(space.names, space.start, strict=True)])
    point = structure.maximum(result.method, result.fixed, [start])
    unknown = np.full((len(point), len(point)), np.nan)
    return Predictor(structure, replace(result, point=point, covariance=unknown))
