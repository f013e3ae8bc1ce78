"""The modified Tukey procedure, which groups clusters whose variances cannot be told apart.

Steps (a) to (d) are those of section 3.1 of Torkashvand, Jafari Jozani and Torabi (2017).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from dcsae.arrays import Floats, Ints
from dcsae.clustering.moments import Areas, moment_estimates
from dcsae.clustering.statistics import NORMAL_TESTS, ChiSquare

FEWEST_AREAS = 3  # a variance from one or two areas is a guess

Group = list[int]
# The homogeneity test for some clusters, or None where it has no degrees of freedom.
GroupTest = Callable[[Group], ChiSquare | None]


class Decision(NamedTuple):
    """One test and what followed from it."""

    step: str  # all | gap | straggler | group | pairs | small
    clusters: Group
    statistic: float
    p_value: float
    result: list[Group]


class Merging(NamedTuple):
    """Groups of clusters, in order of rising variance, and how they came about."""

    order: Group
    groups: list[Group]
    decisions: list[Decision]

    def group_of(self) -> Ints:
        """Each cluster's group."""
        group = np.empty(len(self.order), dtype=np.int64)
        for number, members in enumerate(self.groups):
            group[members] = number
        return group


def merge(raw: Floats, variance: Floats, size: Ints, test: GroupTest, alpha: float) -> Merging:
    """Group clusters by their variance estimates.

    Parameters
    ----------
    raw, variance, size
        Each cluster's estimate (a negative one counts as 0), that estimate's variance, and the
        number of areas behind it.
    test
        Tests whether the given clusters share one variance.
    alpha
        Significance level of every test.
    """
    steps = _Steps(np.maximum(raw, 0), variance, size, test, alpha)
    # (a). Rounded, so that the units of y cannot settle a tie.
    order = np.argsort((raw / (np.abs(raw).max() or 1)).round(12), kind="stable").tolist()
    groups = steps.run(order) if len(order) > 1 else [order]
    return Merging(order, groups, steps.decisions)


def merge_normal(areas: Areas, alpha: float, method: str = "score") -> Merging:
    """`merge` for Normal data, on the moment estimates and one of the `NORMAL_TESTS`."""

    def test(group: Group) -> ChiSquare | None:
        result = NORMAL_TESTS[method](areas.within(group))
        return result if result.df > 0 else None

    moments = moment_estimates(areas)
    return merge(moments.raw, moments.variance, moments.size, test, alpha)


@dataclass
class _Steps:
    estimate: Floats
    variance: Floats
    size: Ints
    test: GroupTest
    alpha: float
    decisions: list[Decision] = field(default_factory=list)

    def run(self, order: Group) -> list[Group]:
        _, statistic, p_value = self.homogeneity(order)
        apart = [[cluster] for cluster in order]
        if not self.decide("all", order, statistic, p_value, apart):
            return [order]
        # Two clusters have just been compared; a second, weaker test could only undo that.
        groups = self.split_at_gaps(order) if len(order) > 2 else apart
        groups = [part for group in groups for part in self.split_stragglers(group)]
        groups = [part for group in groups for part in self.split_unequal(group)]
        return self.absorb_small(groups)

    def decide(
        self, step: str, group: Group, statistic: float, p_value: float, split: list[Group]
    ) -> bool:
        rejected = p_value < self.alpha
        result = split if rejected else [group]
        self.decisions.append(Decision(step, group, statistic, p_value, result))
        return rejected

    def t_test(self, low: int, high: int) -> tuple[float, float]:
        """Welch's test; an estimate from n areas has n degrees of freedom."""
        pair = [low, high]
        spread = self.variance[pair].sum()
        if spread == 0:
            return 0.0, 1.0
        t = float((self.estimate[high] - self.estimate[low]) / np.sqrt(spread))
        df = 1 / ((self.variance[pair] / spread) ** 2 / self.size[pair]).sum()
        return t, float(2 * stdtr(df, -abs(t)))

    def homogeneity(self, group: Group) -> tuple[str, float, float]:
        result = self.test(group)
        if result is not None:
            return "group", result.statistic, result.p_value
        tests = [self.t_test(*pair) for pair in combinations(group, 2)]
        t, p_value = min(tests, key=lambda test: test[1])
        return "pairs", t, min(1.0, p_value * len(tests))  # Bonferroni

    def split_at_gaps(self, order: Group) -> list[Group]:
        """(b): compare neighbours."""
        groups = [order[:1]]
        for low, high in pairwise(order):
            if self.decide("gap", [low, high], *self.t_test(low, high), [[low], [high]]):
                groups.append([])
            groups[-1].append(high)
        return groups

    def split_stragglers(self, group: Group) -> list[Group]:
        """(c): move the largest to a new group for as long as it stands out."""
        kept = len(group)
        while kept > 2:
            rest, top = group[: kept - 1], group[kept - 1]
            excess = self.estimate[top] - self.estimate[group[:kept]].mean()
            sd = np.sqrt((kept - 1) ** 2 * self.variance[top] + self.variance[rest].sum()) / kept
            allowance = 1.2 * np.log10(kept) if kept > 3 else 0.5
            w = ((excess / sd if sd else 0) - allowance) / (3 * (0.25 + 1 / self.size[top]))
            p_value = min(1.0, float(2 * ndtr(-w)))
            if not self.decide("straggler", group[:kept], float(w), p_value, [rest, [top]]):
                break
            kept -= 1
        if kept == len(group):
            return [group]
        return [group[:kept], *self.split_stragglers(group[kept:])]

    def split_unequal(self, group: Group) -> list[Group]:
        """(d): break a group that fails the test into pairs; an odd one ends in a tested trio.

        The paper's test has no degrees of freedom for a pair. One that has tests the pairs too.
        """
        if len(group) <= 2:
            result = self.test(group) if len(group) == 2 else None
            apart = [[cluster] for cluster in group]
            if result and self.decide("group", group, result.statistic, result.p_value, apart):
                return apart
            return [group]
        parts = [group[start : start + 2] for start in range(0, len(group), 2)]
        if len(group) > 3 and len(group) % 2:
            parts[-2:] = [group[-3:]]
        step, statistic, p_value = self.homogeneity(group)
        if not self.decide(step, group, statistic, p_value, parts):
            return [group]
        return [piece for part in parts for piece in self.split_unequal(part)]

    def absorb_small(self, groups: list[Group]) -> list[Group]:
        """Join a group of one or two areas to the neighbour with the closer variance."""
        while len(groups) > 1:
            sizes = [self.size[group].sum() for group in groups]
            small = int(np.argmin(sizes))
            if sizes[small] >= FEWEST_AREAS:
                break
            level = [np.average(self.estimate[g], weights=self.size[g]) for g in groups]
            gaps = np.r_[np.inf, np.diff(level), np.inf]
            first = small - 1 if gaps[small] <= gaps[small + 1] else small
            joined = groups[first] + groups[first + 1]
            self.decisions.append(Decision("small", groups[small], np.nan, np.nan, [joined]))
            groups = [*groups[:first], joined, *groups[first + 2 :]]
        return groups
