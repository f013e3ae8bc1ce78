"""The functional mixed model as arrays.

``y = fixed @ beta + spline @ b + sum_k loading[:, k] * u_k + error``. All areas share ``b``; the
processes ``u_k`` and the errors are independent between areas. The covariance of ``y`` is therefore
block diagonal plus low rank.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.kernels.functional_blocks import Blocks, rows_by_size
from dcsae.kernels.functional_processes import Moves, Process, Steps


@dataclass(frozen=True, eq=False)
class Design:
    """Linear functions of the effects, one per row.

    The parameter vector opens with ``beta``. The owners give, for each random column, the place of
    its variance in that vector. ``beyond`` holds spline columns that are zero on all sampled rows.
    """

    fixed: Floats
    spline: Floats
    spline_owner: Ints
    beyond: Floats
    beyond_owner: Ints
    loading: Floats

    def take(self, rows: Bools) -> "Design":
        return replace(
            self,
            fixed=self.fixed[rows],
            spline=self.spline[rows],
            beyond=self.beyond[rows],
            loading=self.loading[rows],
        )


@dataclass(frozen=True, eq=False)
class System:
    """Rows sorted by area and time, with all that is known about them except the response."""

    area: Ints
    time: Floats
    design: Design
    processes: tuple[tuple[type[Process], slice], ...]  # with their places in the parameter vector
    noise: Floats  # sampling variances, NaN where not sampled
    covariance: tuple[Floats, ...] | None  # per area, over its sampled rows
    # Smaller sampling variances are raised to this, which keeps the blocks invertible when a
    # process variance reaches 0.
    least_noise: float

    @cached_property
    def sampled(self) -> Bools:
        return ~np.isnan(self.noise)

    @cached_property
    def raised_noise(self) -> Floats:
        return np.maximum(self.noise, self.least_noise)

    @cached_property
    def steps(self) -> Steps:
        return Steps.between_rows(self.area, self.time, self.sampled)

    @cached_property
    def bound_processes(self) -> tuple[tuple[Process, slice], ...]:
        return tuple((kind(self.steps), place) for kind, place in self.processes)

    def moves(self, x: Floats) -> list[Moves]:
        return [process(x[place]) for process, place in self.bound_processes]

    @cached_property
    def columns(self) -> Floats:
        """The spline columns, then the fixed ones."""
        return np.hstack([self.design.spline, self.design.fixed])

    @cached_property
    def sampling_blocks(self) -> Blocks:
        """The sampling covariance, zero for rows not sampled."""
        blocks = Blocks.from_diagonal(rows_by_size(self.area), np.nan_to_num(self.noise))
        if self.covariance is not None:
            for rows, stack in zip(blocks.rows, blocks.stacks, strict=True):
                for at, block in zip(rows, stack, strict=True):
                    seen = self.sampled[at]
                    block[np.ix_(seen, seen)] = self.covariance[self.area[at[0]]]
        return blocks

    @cached_property
    def sampled_part(self) -> "System":
        """The rows that enter the likelihood."""
        rows = self.sampled
        if rows.all():
            return self
        return replace(
            self,
            area=self.area[rows],
            time=self.time[rows],
            design=self.design.take(rows),
            noise=self.noise[rows],
        )
