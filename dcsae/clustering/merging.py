"""Merging clusters whose variances cannot be told apart, and telling what was done."""

from dataclasses import replace

from dcsae.arrays import Floats, Ints
from dcsae.clustering import tukey
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.likelihood_ratio import LikelihoodRatio
from dcsae.clustering.moments import moment_estimates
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
