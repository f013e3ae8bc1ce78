"""An assignment of areas to clusters, with the record of how it came about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dcsae.arrays import Ints
from dcsae.clustering.moments import Areas
from dcsae.clustering.tukey import FEWEST_AREAS
from dcsae.columns.names import quoted
from dcsae.effects import Area, Guess, Parameter
from dcsae.errors import InputError
from dcsae.table.panel import Panel


@dataclass(frozen=True, eq=False)
class Clusters:
    """Clusters of a panel's areas. Each has at least one sampled area.

    Attributes
    ----------
    labels : tuple of str
    index : ndarray
        Each area's position in ``labels``.
    notes : tuple of str
        How the clusters were formed.
    choice : dict of lists
        For clusters of covariates, the columns of the table of counts that were tried.
    groups : tuple of tuples
        The clusters that share a variance after merging. Empty until that has been tried.
    account : tuple of str
        The merging's decisions, in words.
    requested : dict
        The model's arguments that led to these clusters. Empty if none were asked for.
    """

    labels: tuple[str, ...]
    index: Ints
    notes: tuple[str, ...] = ()
    choice: dict[str, list[Any]] = field(default_factory=dict)
    groups: tuple[tuple[int, ...], ...] = ()
    account: tuple[str, ...] = ()
    requested: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def single(cls, n_areas: int) -> "Clusters":
        """All areas together."""
        return cls(("all",), np.zeros(n_areas, dtype=np.int64))

    @property
    def variance_names(self) -> tuple[str, ...]:
        if len(self.labels) == 1:
            return ("sigma2_u",)
        return tuple(f"sigma2_u[{label}]" for label in self.labels)

    def merged(self) -> "Clusters":
        """The `groups` as clusters, labelled like ``2+5``."""
        group = np.empty(len(self.labels), dtype=np.int64)
        for number, members in enumerate(self.groups):
            group[list(members)] = number
        # Brackets keep the union of "a" and "b" apart from a cluster called "a+b".
        parts = [f"({label})" if "+" in label else label for label in self.labels]
        labels = tuple("+".join(parts[i] for i in members) for members in self.groups)
        return replace(self, labels=labels, index=group[self.index], groups=())

    def sizes(self, panel: Panel) -> Ints:
        """The number of sampled areas in each cluster."""
        return np.bincount(self.index[panel.area[panel.sampled_cells]], minlength=len(self.labels))

    @property
    def effect(self) -> "ClusteredArea":
        return ClusteredArea(names=self.variance_names, index=self.index)

    def areas(self, panel: Panel, unsampled_too: bool = False) -> Areas:
        """A Normal panel's arrays, for the moment methods."""
        rows = slice(None) if unsampled_too else panel.sampled
        return Areas(panel.y[rows], panel.design[rows], panel.size[rows], self.index[rows])

    def small_cluster_warnings(self, panel: Panel) -> list[str]:
        """Name the clusters whose variances rest on almost nothing."""
        small = [self.labels[i] for i in np.flatnonzero(self.sizes(panel) < FEWEST_AREAS)]
        if not small or len(self.labels) == 1:
            return []
        return [
            f"Only one or two areas are sampled in cluster {quoted(small)}. A variance estimated "
            "from so few is a guess, and so are these areas' intervals. Use fewer clusters, or "
            "merge them with combine=True (--combine)."
        ]

    def to_plain(self) -> dict[str, Any]:
        """As data that a saved fit can hold, so that loading it never clusters again."""
        return dict(vars(self))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], panel: Panel) -> "Clusters":
        """The reverse of `to_plain`."""
        try:
            clusters = cls(
                tuple(map(str, plain["labels"])),
                np.array(plain["index"], dtype=np.int64),
                tuple(map(str, plain["notes"])),
                {name: list(values) for name, values in plain["choice"].items()},
                tuple(tuple(map(int, group)) for group in plain["groups"]),
                tuple(map(str, plain["account"])),
                dict(plain["requested"]),
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                'clusters must be a column name, a count or "auto". To assign areas yourself, '
                "put their clusters in a column of the table."
            ) from None
        # The compiled kernels trust these positions.
        every = list(range(len(clusters.labels)))
        if (
            clusters.index.shape != (panel.n_areas,)
            or np.unique(clusters.index).tolist() != every
            or not clusters.sizes(panel).all()
            or sorted(i for group in clusters.groups for i in group) not in ([], every)
        ):
            raise InputError("The saved clusters do not belong to this table.")
        return clusters


@dataclass(repr=False, kw_only=True)
class ClusteredArea(Area):
    """An area effect that has the variance ``names[index[area]]``."""

    names: tuple[str, ...]
    index: Ints

    description = "Each area has a difference of its own."

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        meaning = "Variance between areas" + (" in this cluster" if len(self.names) > 1 else "")
        (variance,) = super().parameters(guess)
        return [replace(variance, name=name, meaning=meaning) for name in self.names]

    def groups(self) -> Ints:
        return self.index
