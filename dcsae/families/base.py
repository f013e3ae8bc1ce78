"""What a model asks of the distribution of its response."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dcsae.arrays import Floats
from dcsae.families.links import Transform
from dcsae.likelihood.base import Parameter
from dcsae.parts import Part, PartError


class Sample(NamedTuple):
    """Responses with their sizes, and the value of the family's parameter."""

    y: Floats
    size: Floats
    own: float


class Family(Part, ABC):
    """The distribution of a row's response, given its linear predictor and its *size*.

    The size is a sampling variance, a number of trials or an exposure. ``own`` is the value of the
    family's parameter, or 0 if it has none. To add a family, subclass `CountFamily`.

    Attributes
    ----------
    name, title : str
        As in ``family=``, and as in a sentence.
    link : Transform or None
        From a mean, proportion or rate to the linear predictor. None is the identity.
    scale : str
        What a reader calls the linear predictor's scale.
    options : tuple of str
        The model's arguments that belong to this family. For counts, the first gives the size.
    parameters : tuple of Parameter
        None, or one.
    special_cases : tuple of str
        The families that are nested in this one.
    sizes_add_up : bool
        Whether the sizes are the weights with which areas form a total.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    link: ClassVar[Transform | None] = None
    scale: ClassVar[str] = ""
    options: ClassVar[tuple[str, ...]]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    special_cases: ClassVar[tuple[str, ...]] = ()
    sizes_add_up: ClassVar[bool] = False
    is_normal: ClassVar[bool] = False

    @abstractmethod
    def direct(self, y: Floats, size: Floats) -> Floats:
        """Return each row's own estimate of its mean, proportion or rate."""

    @abstractmethod
    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        """Return the variance of `direct`, averaged over a true value with these two moments."""

    @abstractmethod
    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return a finite direct estimate of the linear predictor, and its rough variance."""

    @abstractmethod
    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        """Draw a response for each true mean, proportion or rate."""

    @abstractmethod
    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        """Inside a PyMC model, add the responses' log-density under the name ``y``."""

    def check_kind(self) -> None:
        """Refuse a family that no solver serves, and which would be fitted as another."""
        raise PartError(
            f"The family {type(self).__name__} cannot be fitted: the solvers know Normal data and "
            "subclasses of CountFamily alone. For any other distribution, write the model in PyMC "
            "and use dcsae.clone."
        )

    def split(
        self, whole: Sample, share: float, rng: np.random.Generator, noise: Floats | None = None
    ) -> tuple[Sample, Sample]:
        """Split each response into two that are independent, given the row's true value.

        The first has ``share`` of the information. ``noise`` is a fresh draw of the sampling
        errors, if they are correlated. Raises `ValueError` for data that cannot be split.
        """
        raise ValueError(f"the {self.title} family has no method split.")

    def most(self, size: Floats) -> Floats:
        """Return the largest possible response."""
        return np.full(size.shape, np.inf)

    def is_yes_or_no(self, size: Floats) -> bool:
        """Tell whether every response is a single trial, which says nothing of its own variance."""
        return False
