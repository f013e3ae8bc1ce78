"""Holding a mixture's predictions against the plug-in ones, and against what any answer obeys.

The checks see published figures alone, so they share no shortcut with the predictor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.assembly.structure import Structure
from dcsae.cloning.result import Result
from dcsae.columns.findings import Doubt
from dcsae.prediction.summaries import Prediction

# Under a flat prior on the level, expected counts add up to those observed. This is the slack, in
# standard deviations of the count; and that for a family or a regression which obeys it loosely.
_TIGHT, _LOOSE = 0.5, 4.0
_STRETCH = 2.0  # of the 95% interval, which must then hold the plug-in law's median
_TRIFLE = 0.01  # of a typical interval: rates that are next to 0 may differ by any factor
_FEWEST_DRAWS = 12.0  # effective ones; with fewer, chance can move an estimate by half its error
_ROUNDING = 1e-9
# A handful of events gives a coefficient a long, one-sided tail, which no Normal law follows. That
# shows where the covariates add this standard error to a row, on the link scale, and its upper
# limit is so many times the overall rate.
_WIDEST_REGRESSION, _FAR_ABOVE = 2.0, 10.0
# With fewer events than this for each coefficient, this error spoils a low rate's limits too.
_FEWEST_EVENTS, _WIDEST_WITH_FEW = 10.0, 3.0


@dataclass(frozen=True, eq=False)
class Fault:
    """What is wrong, as a clause, and the rows whose figures must not be published."""

    clause: str
    rows: Bools


@dataclass(frozen=True, eq=False)
class Audit:
    """The checks for one fit.

    Attributes
    ----------
    plain : Prediction
        The plug-in one. Its limits, like those of what is checked, are at 2.5%, 50% and 97.5%.
    own : float
        A value of the family's parameter that is on the high side.
    held : str
        The estimates that a refit should hold, as ``fixed=`` takes them.
    """

    structure: Structure
    result: Result
    plain: Prediction
    own: float
    held: str

    def doubts(self, method: str, found: Prediction, effective_draws: float) -> Iterator[Doubt]:
        """Yield what speaks against a method's predictions, each with its remedy."""
        if faults := list(self.faults(found, effective_draws)):
            text = (
                f"The {method} prediction fails its audit, and must not be published: "
                f"{'; '.join(fault.clause for fault in faults)}. Refit with {self.held} in fixed= "
                "(--fixed). The intervals then leave out the uncertainty of those parameters; a "
                "simpler model may keep it."
            )
            yield Doubt(text, np.any([fault.rows for fault in faults], axis=0), withholds=True)
        if (rows := self._beyond_the_events(found)).any():
            text = (
                "There are too few events to tell how the rate follows the covariates, so it may "
                f"be almost anything in {self.structure.panel.name(rows)}. Take covariates out of "
                "the formula, or add periods or areas to the table."
            )
            yield Doubt(text, rows)

    def _beyond_the_events(self, found: Prediction) -> Bools:
        """Flag the rows whose rate the coefficients' errors alone leave wide open."""
        panel, columns = self.structure.panel, self.structure.layout.system.design.fixed
        if panel.family.is_normal:
            return np.zeros(len(columns), dtype=bool)
        covariance = np.nan_to_num(self.result.covariance[: columns.shape[1], : columns.shape[1]])
        variance = np.vecdot(columns @ covariance, columns)
        added = variance - variance[panel.sampled].min()
        overall = np.average(self.plain.estimate[panel.sampled], weights=panel.size[panel.sampled])
        (lower, _, upper), top = found.limits.T, panel.value_range[1]
        # With proportions near 1, it is the other outcome that is rare.
        is_far = (upper > _FAR_ABOVE * overall) | (top - lower > _FAR_ABOVE * (top - overall))
        low, high = (bound[panel.sampled] for bound in panel.bounds)
        events = min(low.sum(), (panel.family.most(panel.size[panel.sampled]) - high).sum())
        are_few = events < _FEWEST_EVENTS * columns.shape[1]
        return is_far & (added > _WIDEST_REGRESSION**2) | are_few & (added > _WIDEST_WITH_FEW**2)

    def faults(self, found: Prediction, effective_draws: float = np.inf) -> Iterator[Fault]:
        panel = self.structure.panel
        every, (lower, middle, upper) = np.ones(len(panel.y), dtype=bool), found.limits.T
        slack = _ROUNDING * (np.abs(middle) + np.abs(middle).mean())
        has_width = upper - lower > slack
        if clause := self._wrong_total(found.estimate):
            yield Fault(clause, every)
        if effective_draws < _FEWEST_DRAWS:
            yield Fault(f"it rests on only {effective_draws:.0f} draws of the variances", every)
        unknown = ~np.isfinite(found.estimate + found.mspe + lower + upper)
        outside = has_width & ((found.estimate <= lower) | (found.estimate >= upper))
        gap = self.plain.limits[:, 1] - middle
        far = np.abs(gap) > _STRETCH * np.where(gap > 0.0, upper - middle, middle - lower) + (
            slack + _TRIFLE * np.median(upper - lower)
        )
        for rows, clause in (
            (unknown, "it could not be computed"),
            (outside, "the estimate is not inside its own interval"),
            (far & has_width, "it is far from the prediction at the estimated parameters"),
        ):
            if rows.any():
                yield Fault(f"{clause} in {panel.name(rows)}", rows)

    def _wrong_total(self, estimate: Floats) -> str:
        panel, seen = self.structure.panel, self.structure.panel.sampled
        if panel.family.is_normal:
            return ""
        size, plain = panel.size[seen], self.plain.estimate[seen]
        low, high = (float(bound[seen].sum()) for bound in panel.bounds)
        noise = panel.family.direct_variance(plain, np.zeros(len(size)), size, self.own)
        is_exact = self.structure.has_free_level(self.result.fixed) and not panel.family.parameters
        slack = (_TIGHT if is_exact else _LOOSE) * np.sqrt(1.0 + size**2 @ noise)
        expected, plainly = float(size @ estimate[seen]), float(size @ plain)
        if min(low, plainly) - slack <= expected <= max(high, plainly) + slack:
            return ""
        counted = f"{low:,.0f}" if low == high else f"{low:,.0f} to {high:,.0f}"
        return f"the sampled rows expect {expected:,.6g} events, but {counted} were counted"
