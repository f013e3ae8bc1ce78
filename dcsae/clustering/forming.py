"""Forming clusters of areas, from a column or from the covariates."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from dcsae.arrays import Floats, Ints
from dcsae.clustering import partition
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.tukey import FEWEST_AREAS
from dcsae.columns.labels import encode, likeness
from dcsae.columns.names import quoted
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.options import ClusteringOptions, defaults
from dcsae.table.expressions import Evaluator
from dcsae.table.factors import is_factor
from dcsae.table.panel import Panel

MOST_CLUSTERS = 100  # each adds a parameter to the search
_MOST_TRIED = 10  # when the count is chosen; the clustering paper has ten
_AREAS_PER_CLUSTER = 10  # on average, when the count is chosen
_METHODS = {"ward": "Ward's method", "kmeans": "K-means"}
_CRITERIA = {"wss": "the within-cluster sum of squares", "silhouette": "the silhouette"}
_MOST_LEVELS = 50  # each is a dimension, and the search for neighbours slows with their number


def form_clusters(panel: Panel, wanted: Any, recipe: Mapping[str, Any]) -> Clusters:
    """Return the clusters that ``clusters=`` asks for. ``recipe`` holds the `ClusteringOptions`."""
    usual = defaults(ClusteringOptions)
    if (on := recipe["cluster_on"]) is not None:
        recipe = {**recipe, "cluster_on": list(on) if is_list_like(on) else [on]}
        if not recipe["cluster_on"]:
            raise InputError("cluster_on must name at least one column.")
    if recipe["standardize"] not in (True, False):
        raise InputError(f"standardize must be True or False; got {recipe['standardize']!r}.")
    if isinstance(wanted, Mapping):
        return Clusters.from_plain(wanted, panel)
    is_count = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
    if not (is_count or isinstance(wanted, str | None)):
        shown = repr(wanted) if np.isscalar(wanted) else f"a {type(wanted).__name__}"
        raise InputError(f'clusters must be a column name, a count or "auto"; got {shown}.')
    if wanted == "auto":
        if "auto" in panel.table.columns:
            raise InputError('clusters="auto" could mean the column of that name. Rename it.')
        return _from_covariates(panel, None, recipe)
    if recipe["cluster_criterion"] != usual["cluster_criterion"]:
        raise InputError('cluster_criterion chooses the count, so it needs clusters="auto".')
    if is_count:
        _check_count(int(wanted), panel, f"clusters={wanted} asks for")
        return _from_covariates(panel, int(wanted), recipe)
    if recipe != usual:
        raise InputError(
            "cluster_method, cluster_on and standardize apply to clusters of covariates: "
            'set clusters to a count or "auto".'
        )
    return Clusters.single(panel.n_areas) if wanted is None else _from_column(panel, wanted)


def _check_count(count: int, panel: Panel, subject: str) -> None:
    most = max(1, min(MOST_CLUSTERS, int(panel.sampled.sum()) // 2))
    if not 1 <= count <= most:
        raise InputError(
            f"{subject} {count:,} clusters, but {panel.sampled.sum():,} sampled areas allow "
            f"between 1 and {most}. Each cluster needs several areas to estimate its variance."
        )


def _from_column(panel: Panel, name: str) -> Clusters:
    rows = panel.rows()
    column = rows.find(name, "clusters")
    index, labels = encode(rows, rows.table[column], column)
    _check_count(len(labels), panel, f"Column {column!r} has")
    texts = tuple(show(label) for label in labels.tolist())
    if len(set(texts)) < len(texts):
        raise InputError(f"Column {column!r} has cluster labels that differ only by rounding.")
    notes, alike = [], likeness(labels)
    if (twins := np.bincount(alike)[alike] > 1).any():
        notes.append(
            f"Treated as different clusters despite their likeness: {quoted(labels[twins])}."
        )
    clusters = Clusters(texts, index, tuple(notes), requested={"clusters": column})
    rows.refuse(
        clusters.sizes(panel)[index] == 0,
        f"Column {column!r} has clusters with no sampled area, so their variances are unknown,",
        "Put these areas in another cluster.",
        rows.table[column],
    )
    return clusters


def _from_covariates(panel: Panel, count: int | None, recipe: Mapping[str, Any]) -> Clusters:
    method, criterion = recipe["cluster_method"], recipe["cluster_criterion"]
    coordinates, names = _features(panel, recipe["cluster_on"], recipe["standardize"])
    # Sorted distinct points make the result independent of the areas' order and names. Unsampled
    # areas take no part, so that adding one moves no parameter.
    points, point_of, repeats = np.unique(
        coordinates[panel.sampled], axis=0, return_inverse=True, return_counts=True
    )
    weights = repeats.astype(float)
    if count is not None and count > len(points):
        raise InputError(
            f"Cannot form {count} clusters: over the sampled areas, {quoted(names)} has only "
            f"{len(points)} distinct values."
        )
    tried = _partitions(points, weights, count, method)
    partitions = list(tried.values())
    sums = np.array([partition.within_ss(points, weights, labels) for labels in partitions])
    silhouettes = partition.silhouettes(points, weights, partitions)
    why, requested = "", {"clusters": count or "auto", **recipe}
    if count is None:
        widest = int(np.argmax(np.nan_to_num(silhouettes, nan=-2).round(9)))
        count = list(tried)[partition.last_worthwhile(sums) if criterion == "wss" else widest]
        why = f" The count was chosen by {_CRITERIA[criterion]}."

    labels = partition.in_rising_order(points, weights, tried[count])
    index = np.empty(panel.n_areas, dtype=np.int64)
    index[panel.sampled] = labels[point_of.ravel()]
    sizes = ", ".join(f"{size:.0f}" for size in np.bincount(labels, weights))
    note = (
        f"{_METHODS[method]} on {quoted(names)} "
        f"({'standardised' if recipe['standardize'] else 'not standardised'}) gave "
        f"{count} cluster{'s' if count > 1 else ''}, of {sizes} sampled areas.{why}"
    )
    if not panel.sampled.all():
        index[~panel.sampled] = partition.nearest_label(coordinates[~panel.sampled], points, labels)
        note += " Each unsampled area joined the cluster of the nearest sampled one."
    choice: dict[str, list[Any]] = {
        "clusters": list(tried),
        "within_ss": (sums / (sums[0] or 1.0)).tolist(),
        "silhouette": silhouettes.tolist(),
        "chosen": [number == count for number in tried],
    }
    return Clusters(
        tuple(str(i + 1) for i in range(count)), index, (note,), choice, requested=requested
    )


def _partitions(points: Floats, weights: Floats, count: int | None, method: str) -> dict[int, Ints]:
    """A partition for each count worth showing, in rising order of the count."""
    from dcsae.clustering.ward import ward

    hierarchy = ward(points, weights)
    most = min(_MOST_TRIED, len(points), int(weights.sum()) // _AREAS_PER_CLUSTER)
    tried: dict[int, Ints] = {}
    for number in sorted({1, count or 1, *range(1, most + 1)}):
        labels = hierarchy.cut(number)
        if method == "kmeans":
            labels = partition.kmeans(points, weights, labels)
        if count is None:
            labels = partition.absorb_small(points, weights, labels, FEWEST_AREAS)
        tried.setdefault(int(labels.max()) + 1, labels)
    return dict(sorted(tried.items()))


def _features(
    panel: Panel, columns: Sequence[str] | None, standardize: bool
) -> tuple[Floats, list[str]]:
    """Every area's coordinates, and the covariates' names.

    Without ``columns`` they are the formula's numeric covariates. A factor among ``columns`` gives
    an indicator for each level, which is never standardised.
    """
    evaluator = panel.evaluator()
    formula, rows = evaluator.formula, evaluator.rows
    if columns is None:
        blocks = _of_formula(evaluator)
    else:
        names = [rows.find(name, "cluster_on") for name in columns]
        if response := set(names) & set(formula.columns_in(formula.response)):
            raise InputError(
                f"Areas cannot be clustered on the response {quoted(response)}: the variances "
                "and intervals would be biased. Use covariates."
            )
        blocks = {name: _of_column(rows, name) for name in names}
    if not blocks:
        raise InputError(
            "The formula has no numeric covariate to cluster the areas on. Name some columns "
            "with cluster_on= (--cluster-on), or give the clusters as a column."
        )
    if standardize:
        blocks = {name: _standardized(values, panel) for name, values in blocks.items()}
    points = np.column_stack(list(blocks.values()))
    # A power of two loses no digit, and keeps squared distances from overflowing.
    return np.ldexp(points, -np.frexp(np.abs(points).max())[1]), list(blocks)


def _of_formula(evaluator: Evaluator) -> dict[str, Floats]:
    formula, blocks = evaluator.formula, {}
    for expression in dict.fromkeys(chain(*formula.terms)):
        variable = evaluator.variable(expression)
        if variable.is_factor:
            continue
        if variable.values.shape[1] == 1:
            blocks[variable.name] = variable.values[:, 0].astype(float)
        else:  # a spline or polynomial basis stands for its column
            blocks |= {
                name: evaluator.rows.numbers(name) for name in formula.columns_in(expression)
            }
    return blocks


def _of_column(rows: Rows, name: str) -> Floats:
    series = rows.table[name]
    advice = "Every area needs it, sampled or not, to be given a cluster."
    rows.refuse(series.isna().to_numpy(), f"The covariate {name!r} is missing", advice)
    if not is_factor(rows, name, []):
        return rows.numbers(name)
    codes, levels = encode(rows, series, name)
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"Cannot cluster on {name!r}: it is a factor with {len(levels):,} levels, and the "
            f"limit is {_MOST_LEVELS}."
        )
    return np.eye(len(levels))[codes]


def _standardized(values: Floats, panel: Panel) -> Floats:
    if values.ndim == 2:
        return values
    values = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
    sampled = np.sort(values[panel.sampled])
    if sampled[-1] - sampled[0] <= 1e-13:
        return np.zeros(len(values))
    return (values - sampled.mean()) / sampled.std()
