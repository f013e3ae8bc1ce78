"""From predictive distributions to what is published: an estimate, its MSPE and its limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logit, ndtri

from dcsae.arrays import Floats, Ints
from dcsae.prediction.grids import binomial_mixture_quantiles
from dcsae.prediction.mixture import Marginals, Mixture

InverseLink = Callable[[Floats], Floats] | None  # rising; None is the identity

_DRAWS = 4000  # for the proportion of a population whose sample has a suppressed count
_ROWS_AT_ONCE = 256  # of those, to bound the memory
_NEARLY_NORMAL = 400.0  # a binomial variance above which single counts no longer matter


@dataclass(frozen=True, eq=False)
class Prediction:
    """Per row: the estimate, its MSPE, and one limit for each probability asked for."""

    estimate: Floats
    mspe: Floats
    limits: Floats


@dataclass(frozen=True, eq=False)
class FinitePopulation:
    """Per row: the events seen in the sample, the people outside it, and all the people.

    A suppressed count of events lies between ``seen`` and ``most_seen``.
    """

    seen: Floats
    most_seen: Floats
    unseen: Floats
    total: Floats

    def take(self, rows: Ints | slice) -> "FinitePopulation":
        return FinitePopulation(*(values[rows] for values in vars(self).values()))

    @property
    def suppressed(self) -> Ints:
        return np.flatnonzero(self.most_seen > self.seen)

    def draw(self, chances: Floats, generator: np.random.Generator) -> Floats:
        """Draw the population's proportion, given each row's chance along the last axis."""
        people = np.maximum(np.rint(self.unseen), 1.0)
        events = self.unseen * (generator.binomial(people.astype(np.int64), chances) / people)
        if (rows := self.suppressed).size:
            events[..., rows] += self.take(rows).draw_hidden(chances[..., rows], generator)
        return (self.seen + events) / self.total

    def draw_hidden(self, chances: Floats, generator: np.random.Generator) -> Floats:
        """Draw how far each count is above ``seen``: the likeliest after adding Gumbel noise."""
        trials, odds = self.total - self.unseen, logit(chances.clip(1e-300, 1.0 - 1e-16))
        best, extra = np.full(chances.shape, -np.inf), np.zeros(chances.shape)
        for step in range(int((self.most_seen - self.seen).max()) + 1):
            count = np.minimum(self.seen + step, self.most_seen)
            score = step * odds - gammaln(count + 1.0) - gammaln(trials - count + 1.0)
            score += generator.gumbel(size=chances.shape)
            wins = (score > best) & (self.seen + step <= self.most_seen)
            best, extra = np.where(wins, score, best), np.where(wins, step, extra)
        return extra

    def sample(self, mixture: Mixture) -> Iterator[tuple[Ints, Floats]]:
        """Yield some suppressed rows at a time, with repeatable draws of shape (draws, rows)."""
        scores = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        for first in range(0, len(self.suppressed), _ROWS_AT_ONCE):
            rows = self.suppressed[first : first + _ROWS_AT_ONCE]
            theta = Marginals(mixture.take(rows)).from_scores(np.tile(scores, (len(rows), 1)))
            yield rows, self.take(rows).draw(expit(theta.T), np.random.default_rng(first))


def summarise(
    mixture: Mixture,
    inverse_link: InverseLink,
    probabilities: Sequence[float],
    population: FinitePopulation | None = None,
) -> Prediction:
    """Return the mean, variance and quantiles of each row on the published scale."""
    count = len(mixture.means)
    out = Prediction(np.empty(count), np.empty(count), np.empty((count, len(probabilities))))

    def fill(rows: slice, marginals: Marginals) -> None:
        mean, variance = marginals.moments(inverse_link)
        limits = marginals.quantiles(probabilities)
        if inverse_link is not None:
            limits = inverse_link(limits)
            if population is not None:
                chance = Prediction(mean, variance, limits)
                mean, variance, limits = _proportion(
                    chance,
                    inverse_link(marginals.grid),
                    marginals,
                    population.take(rows),
                    probabilities,
                )
        out.estimate[rows], out.mspe[rows], out.limits[rows] = mean, variance, limits

    mixture.by_chunks(fill)
    for hidden, draws in population.sample(mixture) if population else ():
        out.estimate[hidden], out.mspe[hidden] = draws.mean(axis=0), draws.var(axis=0)
        out.limits[hidden] = np.quantile(draws, probabilities, axis=0, method="inverted_cdf").T
    return out


def _proportion(
    chance: Prediction,
    chances: Floats,
    marginals: Marginals,
    population: FinitePopulation,
    probabilities: Sequence[float],
) -> tuple[Floats, Floats, Floats]:
    """Add the binomial variation of the people outside the sample."""
    people = np.maximum(np.rint(population.unseen), 1.0)
    within = np.maximum(chance.estimate * (1.0 - chance.estimate) - chance.mspe, 0.0)
    variance = chance.mspe + within / people
    # For many people: the skew of a sum falls with the power 3/2 of the skewed part's share.
    normal = ndtri(probabilities)
    skewed = (chance.limits - chance.estimate[:, None]) - np.sqrt(chance.mspe)[:, None] * normal
    share = (chance.mspe / np.maximum(variance, 1e-300))[:, None]
    limits = chance.estimate[:, None] + np.sqrt(variance)[:, None] * normal + share * skewed
    step = marginals.grid[:, 1] - marginals.grid[:, 0]
    countable = (people * within < _NEARLY_NORMAL) & (people * within * step**2 < 1.0)
    wanted = np.asarray(probabilities, dtype=float)
    for row in np.flatnonzero(countable):
        trials = int(people[row])
        counts = binomial_mixture_quantiles(trials, chances[row], marginals.masses[row], wanted)
        limits[row] = counts / trials
    seen, unseen, total = population.seen, population.unseen, population.total
    return (
        (seen + unseen * chance.estimate) / total,
        variance * (unseen / total) ** 2,
        (seen[:, None] + unseen[:, None] * np.clip(limits, 0.0, 1.0)) / total[:, None],
    )
