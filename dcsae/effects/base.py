"""What a model asks of a random effect."""

import inspect
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from dcsae.arrays import Floats
from dcsae.columns.names import matching_columns, quoted
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.parts import Part
from dcsae.solvers.fields import Field
from dcsae.solvers.local import Local
from dcsae.solvers.splines import CurveDesign
from dcsae.table.panel import Panel


@dataclass(frozen=True)
class Guess:
    """Rough values from the data, from which an effect's parameters start.

    Attributes
    ----------
    variance : float
        The effect's share of the variance about the regression.
    correlation : float
        Between an area's values one step apart.
    """

    variance: float = 1.0
    correlation: float = 0.4

    def as_parameter(self, name: str, meaning: str = "") -> Parameter:
        """Return a variance parameter that starts at this guess, and has it as its typical size."""
        return Parameter(name, "variance", self.variance, self.variance, meaning=meaning)


def renamed(parameter: Parameter, name: Callable[[str], str]) -> Parameter:
    """Return a parameter with another name, and other names for those that it refers to."""
    return replace(
        parameter,
        name=name(parameter.name),
        innovation_of=parameter.innovation_of and name(parameter.innovation_of),
        idle_without=tuple(map(name, parameter.idle_without)),
    )


class _OwnOrder(ABCMeta):
    """A subclass that declares ``name`` itself has it where it wrote it among its arguments.

    A dataclass would move it forward to the place of `Effect`'s, behind its author's back.
    """

    def __setattr__(cls, attribute: str, value: Any) -> None:
        if attribute == "__dataclass_fields__":
            declaring = [each for each in cls.__mro__ if each is cls or attribute in vars(each)]
            root, *later = map(inspect.get_annotations, reversed(declaring))
            keys = [*(key for key in root if key != "name"), *(k for own in later for k in own)]
            value.update({key: value.pop(key) for key in dict.fromkeys(keys) if key in value})
        super().__setattr__(attribute, value)


@dataclass(repr=False)
class Effect(Part, metaclass=_OwnOrder):
    """A random part of the linear predictor.

    To add one, subclass `Series`, `Markov` or `AreaField`.

    Parameters
    ----------
    term : str, optional
        A coefficient of the formula. The effect then adds to that coefficient, and not to the
        level, and its parameters are named like ``sigma2_v[income]``.
    name : str, optional
        Tells apart parameters that would clash: with ``name="slow"`` they are named like
        ``sigma2_e_slow`` and ``rho_slow``. For `Area` it is the variance's whole name.

    Attributes
    ----------
    description : str
        What the effect is, for the report.
    times : {"none", "whole", "any", "uneven"}
        Whether it needs no times, times on a grid, any times, or times that are never rounded.
    special_cases : tuple of str
        The classes of the effects that are nested in this one, by name.
    is_spatial, is_shared_in_time : bool
        Whether it lets neighbours be alike, and lets all areas move together.
    panel : Panel
    place : slice
        In an effect that belongs to a model: the table, and where its parameters are in a point.
    """

    term: str | None = None
    name: str | None = field(default=None, kw_only=True)

    description: ClassVar[str] = "A random effect."
    times: ClassVar[Literal["none", "whole", "any", "uneven"]] = "whole"
    special_cases: ClassVar[tuple[str, ...]] = ()
    is_spatial: ClassVar[bool] = False
    is_shared_in_time: ClassVar[bool] = False
    if TYPE_CHECKING:
        panel: Panel = field(init=False)
        place: slice = field(init=False)

    def __post_init__(self) -> None:
        if self.name is None:  # a subclass may have fixed its own
            self.name = type(self).name

    @abstractmethod
    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        """Return the parameters, in the order in which the other methods get their ``values``."""

    def attach(self, panel: Panel) -> Self:
        """Return a copy that knows the table."""
        name, effect = type(self).__name__, copy(self)
        if self.times != "none" and panel.time_column is None:
            raise InputError(f"The effect {name} needs the model's time column (time=).")
        if not f"_{self._suffix}".isidentifier():
            raise InputError(
                f"The effect {name} has name={self.name!r}. Use letters, digits and _ alone."
            )
        if self.term is not None:
            if len(found := matching_columns(panel.terms, self.term)) != 1:
                raise InputError(
                    f"The effect {name} has term={self.term!r}, but the coefficients are "
                    f"{quoted(panel.terms)}."
                )
            effect.term = str(found[0])
        effect.panel = panel
        return effect

    def kinds(self) -> tuple[str, ...]:
        """For `dcsae.compare`: what it is, and then what is nested in it."""
        return type(self).__name__, *self.special_cases

    def named(self, name: str) -> str:
        """Return a parameter's or a variable's name with the effect's name and term in it."""
        stem, bracket, rest = name.partition("[")
        if self.term is not None:
            bracket, rest = "[", f"{self.term}, {rest}" if rest else f"{self.term}]"
        return stem + self._suffix + bracket + rest

    @property
    def _suffix(self) -> str:
        """A class that sets ``name`` itself, as `Area` does, gives it its own meaning."""
        declared = inspect.signature(type(self)).parameters.get("name")
        is_ours = declared and declared.kind is declared.KEYWORD_ONLY and type(self).name is None
        return f"_{self.name}" if is_ours and self.name is not None else ""

    def named_parameters(self, guess: Guess) -> list[Parameter]:
        """Return the `parameters` as the model knows them."""
        return [renamed(parameter, self.named) for parameter in self.parameters(guess)]

    def notes(self) -> Iterator[str]:
        """Yield what was decided for the user."""
        return iter(())

    def check(self, fixed: Mapping[str, float]) -> None:
        """Refuse a fit that the table's layout alone rules out."""


class SharedEffect(Effect):
    """A course over time that all areas share: a few columns, whose weights have one variance."""

    times, is_shared_in_time = "any", True

    @property
    @abstractmethod
    def trends(self) -> list[str]:
        """The names of the coefficients that it adds to the formula's."""

    @abstractmethod
    def columns(self, times: Floats) -> CurveDesign:
        """Return its columns at any times, in steps."""


class RowEffect(Effect):
    """An effect with too many values to keep them as columns."""

    @property
    def is_lasting(self) -> bool:
        """Whether it has one value in each area, which ``apart=`` can replace."""
        return False

    @abstractmethod
    def to_pymc(self, values: Any) -> Any:
        """Inside a PyMC model, add the effect's latents and return its value in each row."""

    def standard_normals(self, name: str, *dims: str, **lengths: int) -> Any:
        """Inside a PyMC model, add latents. ``lengths`` are those of the dims that it may lack."""
        import pymc as pm

        pm.modelcontext(None).add_coords({dim: range(length) for dim, length in lengths.items()})
        return pm.Normal(self.latent_name(name), dims=dims)

    def latent_name(self, name: str) -> str:
        """Return a name for a PyMC variable that the model does not have yet."""
        import pymc as pm

        name = self.named(name).replace("/", "_")  # PyMC forbids a slash
        while name in pm.modelcontext(None).named_vars:
            name += "_"
        return name


class LocalEffect(RowEffect):
    """An effect that is independent between areas."""

    @abstractmethod
    def local(self) -> Local:
        """Describe the effect to the solvers."""

    def as_constant(self, values: Floats) -> bool:
        """Tell whether these values make it constant in each area, with the first as variance."""
        return False


class LinkedEffect(RowEffect):
    """An effect that ties areas together, and has a sparse precision."""

    @abstractmethod
    def field(self) -> Field:
        """Describe the effect to the sparse solver."""
