"""Merging clusters whose variances cannot be told apart, and telling what was done."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from dcsae.arrays import Floats, Ints
from dcsae.checks.probes import Probe
from dcsae.clustering import tukey
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.homogeneity import LikelihoodRatio
from dcsae.clustering.moments import moment_estimates
from dcsae.columns.findings import Doubt
from dcsae.columns.names import quoted
from dcsae.prediction.predictor import Predictor
from dcsae.table.panel import Panel

# For each step: the question, the statistic's symbol, and the two possible answers.
_WORDING = {
    "all": ("Do the variances differ at all?", "statistic", "yes", "no evidence, so all merge"),
    "gap": ("(b) Is there a gap between clusters {group}?", "t", "yes, so they part", "no"),
    "straggler": ("(c) Does cluster {last} stand out from {rest}?", "W", "yes, so it leaves", "no"),
    "group": (
        "(d) Do clusters {group} differ?",
        "chi-square",
        "yes, so they split into {result}",
        "no",
    ),
    "pairs": ("(d) Do any two of {group} differ?", "t", "yes, so they split into {result}", "no"),
}
_LIMIT = 0.8  # a merge is judged at this upper confidence limit of a cluster's own variance
_TOO_NARROW = 1.42  # an error variance so many times larger turns a coverage of 0.95 into 0.90


def find_groups(panel: Panel, clusters: Clusters, alpha: float, test: str = "score") -> Clusters:
    """Return ``clusters`` with their `groups` and `account` filled in."""
    if len(clusters.labels) == 1:
        return replace(
            clusters, groups=((0,),), account=("There is one cluster: nothing to merge.",)
        )
    sizes = clusters.sizes(panel)
    if panel.family.is_normal:
        areas = clusters.areas(panel)
        estimates, variances = (moments := moment_estimates(areas)).raw, moments.variance
        merging, kind = tukey.merge_normal(areas, alpha, test), "moment"
    else:
        ratio = LikelihoodRatio(panel, clusters)
        estimates, variances = ratio.count_estimates()
        merging, kind = tukey.merge(estimates, variances, sizes, ratio.test, alpha), "ML"
    groups = tuple(sorted(tuple(sorted(group)) for group in merging.groups))
    clusters = replace(clusters, groups=groups)
    account = (
        f"(a) Clusters by rising {kind} estimate of their variance:",
        *(_estimate(clusters.labels[i], estimates, variances, sizes, i) for i in merging.order),
        f"Tests at the {alpha:g} level:",
        *(f"  {_in_words(decision, clusters.labels)}" for decision in merging.decisions),
        outcome(clusters),
    )
    return replace(clusters, account=account)


def outcome(clusters: Clusters) -> str:
    """One sentence on what was merged."""
    count, left = len(clusters.labels), len(clusters.groups)
    if left == count:
        return "No clusters were merged."
    if left == 1:
        return (
            f"The {count} clusters were merged into one, as their variances cannot be told apart."
        )
    return f"The {count} clusters were merged into {left}: {', '.join(clusters.merged().labels)}."


def _estimate(label: str, estimates: Floats, variances: Floats, sizes: Ints, i: int) -> str:
    value = f"{estimates[i]:.4g}" + (", taken as 0" if estimates[i] < 0 else "")
    return f"  {label}: {value} (SE {variances[i] ** 0.5:.3g}, n = {sizes[i]})"


def _in_words(decision: tukey.Decision, labels: tuple[str, ...]) -> str:
    def listed(group: tukey.Group) -> str:
        *first, last = (labels[i] for i in group)
        return f"{', '.join(first)} and {last}" if first else last

    group = decision.clusters
    if decision.step == "small":
        hosts = [i for i in decision.result[0] if i not in group]
        return f"Too few areas for a variance in {listed(group)}: joined to {listed(hosts)}."
    question, symbol, yes, no = _WORDING[decision.step]
    names = {
        "group": listed(group),
        "rest": listed(group[:-1]),
        "last": labels[group[-1]],
        "result": ", ".join(f"({listed(part)})" for part in decision.result),
    }
    answer = (yes if len(decision.result) > 1 else no).format(**names)
    evidence = f"{symbol} = {decision.statistic:.2f}, p = {decision.p_value:.2g}"
    return f"{question.format(**names)} {evidence}: {answer}."


def doubts(complete: Clusters, final: Clusters, predictor: Predictor) -> list[Doubt]:
    """Doubt clusters that were merged for want of evidence, and may vary more than their group."""
    if len(final.labels) == len(complete.labels):
        return []
    probe, seen = Probe(predictor), predictor.structure.panel.sampled
    (scores, precision), cluster = probe.innovations, complete.index[seen]
    ratio = np.bincount(cluster, scores**2) / chdtri(np.bincount(cluster), _LIMIT)
    shrinkage = (probe.noise * precision).clip(1e-9, 1.0 - 1e-3)
    # The MSPE under that variance, as a multiple of the one that is reported.
    inflation = 1.0 + (ratio[cluster] - 1.0) * shrinkage / (1.0 - shrinkage)
    doubted = np.bincount(cluster, inflation) > _TOO_NARROW * np.bincount(cluster)
    group = final.index[np.unique(complete.index, return_index=True)[1]]
    doubted &= np.bincount(complete.index) < np.bincount(final.index)[group]
    if not doubted.any():
        return []
    names = quoted(np.array(complete.labels)[doubted])
    text = (
        f"The data cannot rule out that the merged cluster {names} "
        "varies so much more than its group that its 95% intervals cover under 90%. To publish "
        "them, keep the clusters separate: combine=False, or no --combine."
    )
    return [Doubt(text, doubted[complete.index])]
