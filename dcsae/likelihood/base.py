"""What a model hands to the ``collapse`` engine: its parameters and marginal likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Literal, Self

from dcsae.arrays import Bools, Floats
from dcsae.likelihood.effort import Effort
from dcsae.threads import map_in_threads

Kind = Literal["coefficient", "variance", "correlation", "fraction", "positive"]

LIMITS: dict[Kind, tuple[float, float]] = {
    "coefficient": (-inf, inf),
    "variance": (0.0, inf),
    "correlation": (-1.0, 1.0),
    "fraction": (0.0, 1.0),
    "positive": (0.0, inf),
}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a marginal likelihood.

    Attributes
    ----------
    name : str
    kind : {"coefficient", "variance", "correlation", "fraction", "positive"}
        Gives the range. A variance may be 0; a positive parameter may not.
    start : float
        A rough estimate, inside the range and off its edges.
    scale : float
        In the data's units: for a coefficient, its standard error from a single observation;
        for a variance or a positive parameter, a typical size. Sets the default prior.
    innovation_of : str, optional
        Names a correlation ``rho``. The likelihood then takes this variance as the stationary
        variance ``s``, which stays finite at ``rho = +-1``, and users see ``s * (1 - rho**2)``.
    idle_without : tuple of str
        This parameter has no meaning when all these variances are 0.
    ceiling : float
        A variance that runs up to this has no finite estimate.
    meaning : str
        What the report says that it stands for.
    """

    name: str
    kind: Kind
    start: float
    scale: float = 1.0
    innovation_of: str | None = None
    idle_without: tuple[str, ...] = ()
    ceiling: float = inf
    meaning: str = ""


class Likelihood(ABC):
    """A log-likelihood with the random effects integrated out.

    Instances are called from several threads at once, so a call must change no shared state.

    Attributes
    ----------
    parameters : tuple of Parameter
    n_observations : int
    coefficient_root : ndarray, optional
        A matrix ``R`` with one column per coefficient, such that ``R'R`` is roughly their
        information. It makes the fit indifferent to the covariates' units and origins.
    cost : float
        Rough microseconds per call of `approximate`, from the data's size and never from a
        clock, since it sets the `effort` and the number of threads.
    has_approximation : bool
        Whether `approximate` differs from the exact call.
    error, tolerable_error : float
        How far the log-likelihood may be from the exact one at the point that it is `near`, and
        how far it may be for a fit to count as converged.
    """

    parameters: tuple[Parameter, ...]
    n_observations: int
    coefficient_root: Floats | None = None
    cost: float = 100.0
    has_approximation: bool = False
    error: float = 0.0
    tolerable_error: float = 0.05

    @property
    def effort(self) -> Effort:
        """How much work the search, the profiles, the ladder and the predictions may spend."""
        return Effort.of(self.cost, self.n_observations)

    @abstractmethod
    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood, with every constant, and its gradient.

        It must hold on the edges of the ranges too, return ``-inf`` where the data are
        impossible, and never raise.
        """

    def approximate(self, point: Floats, tolerance: float) -> tuple[float, Floats]:
        """Return a cheaper, smooth approximation, iterated to within ``tolerance``."""
        return self(point)

    def approximate_all(self, points: Floats, tolerance: float) -> list[tuple[float, Floats]]:
        """Return `approximate` at each row."""
        return map_in_threads(lambda point: self.approximate(point, tolerance), points, self.cost)

    def frozen(self, point: Floats) -> "Likelihood | None":
        """Return a far cheaper stand-in with the same slope at ``point``, if there is one."""
        return None

    def guide(self, point: Floats) -> "Likelihood":
        """Return that stand-in if the data are so many that it holds far from ``point``."""
        return (self.frozen(point) if self.effort.is_guided else None) or self

    def curved_alike(self, point: Floats) -> tuple[float, Floats]:
        """Return the cheapest function that has this one's curvature where it is `near`."""
        return self(point)

    def height(self, point: Floats) -> float:
        """Return the log-likelihood alone."""
        return self(point)[0]

    def near(self, point: Floats) -> Self:
        """Return this likelihood with its numerical settings tuned to ``point``."""
        return self

    def unbounded(self, free: Bools) -> Bools:
        """Flag the ``free`` parameters that are known, without a search, to have no estimate."""
        return free & False

    def simplest(self, point: Floats) -> Floats:
        """Return the plainest of the points that describe the same distribution as ``point``."""
        return point
