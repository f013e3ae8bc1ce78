"""What the two engines for a PyMC model have in common."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from dcsae.cloning.driver import Announce, climb, stages
from dcsae.cloning.result import Result
from dcsae.cloning.run import Run
from dcsae.cloning.surface import Surface
from dcsae.cloning.target import Target
from dcsae.errors import InputError
from dcsae.graph.density import ClonedDensity
from dcsae.graph.reporting import Reporting


class ClonedTarget(Target):
    """``prior * likelihood**K`` for a PyMC model.

    Attributes
    ----------
    runs : list of Run
        One for each rung so far.
    surface : Surface
        The likelihood around the last of them.
    """

    engine: str
    surface: Surface

    def __init__(self, density: ClonedDensity, reporting: Reporting) -> None:
        self.density, self.reporting = density, reporting
        self.runs: list[Run] = []

    @abstractmethod
    def prepare(self, counts: Sequence[int] | None, announce: Announce) -> None:
        """Get ready for a ladder that is given by hand or, given None, for the automatic one."""

    def fit(
        self, clones: str | Sequence[int], seed: int, progress: bool | Announce | None
    ) -> Result:
        """Climb the ladder that `parse_clones` returned. The likelihood is left unknown."""
        if clones == "limit":
            raise InputError('clones="limit" needs a built-in model and engine="collapse".')
        counts = None if isinstance(clones, str) else clones
        with stages(progress) as announce:
            self.prepare(counts, announce)
            rungs, verdict = climb(self, counts, seed, announce)
        return Result.of(
            verdict,
            rungs,
            self.reporting,
            point=np.empty(0),
            log_likelihood=np.nan,
            n_observations=self.density.observed.size,
            engine=self.engine,
            method="ml",
            fixed={},
            seed=seed,
            n_parameters=self.density.n_parameters,
        )
