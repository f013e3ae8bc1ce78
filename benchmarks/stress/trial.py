"""One table of the stress study: publish everything, and judge each figure."""

import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import dcsae
from benchmarks.stress.posterior import linear_predictors
from benchmarks.stress.tables import STANDARD, Case, random_case

QUANTITIES = (
    "rows with data",
    "rows without data",
    "totals",
    "changes",
    "standardised rates",
    "forecasts",
    "forecast totals",
)
REFERENCE_ROWS, OTHER_ROWS = 90, 300  # the most rows of a table that has a reference, or none
LADDER_SHARE = 0.1  # of the fits, which climb the default ladder; the others take its limit
CHAIN_LENGTH, SECOND_LOOK, LONGER = 300, 0.45, 8
_FEW_MOVES = 20
REACH = 10.0  # part of the estimate's definition; see docs/prediction.md


@dataclass(frozen=True)
class Figures:
    """A published table, and the function of all the rows' values that it predicts."""

    quantity: str
    table: pd.DataFrame
    of: Callable[[np.ndarray], np.ndarray]
    mid_p: bool  # whether its limits are mid-p quantiles, as a finite population's rows have


def _sums(case: Case, rows: np.ndarray, keys: list[str], weights: Any) -> np.ndarray:
    """Return the matrix that adds up ``rows`` within each combination of ``keys``."""
    cell = case.rows[rows].groupby(keys).ngroup().to_numpy()
    matrix = np.zeros((len(rows), cell.max() + 1))
    matrix[np.flatnonzero(rows), cell] = np.asarray(weights)[rows]
    return matrix


def publish(case: Case, fit: Any, draws: int | None) -> Iterator[Figures]:
    rows, past = case.rows, case.past
    seen, found = rows["low"].notna().to_numpy(), fit.predict()

    def linear(quantity: str, table: pd.DataFrame, matrix: np.ndarray) -> Figures:
        is_rows = quantity.startswith("rows") or quantity == "forecasts"
        return Figures(quantity, table, lambda values: values @ matrix, case.finite and is_rows)

    unit = np.eye(len(rows))
    yield linear("rows with data", found[seen[past]], unit[:, seen])
    yield linear("rows without data", found[~seen[past]], unit[:, past & ~seen])
    adding = {"weights": "people", "statistic": "total", "draws": draws}
    totals = pd.concat([fit.aggregate(**adding), fit.aggregate("region", **adding)])
    cells = [_sums(case, past, keys, rows["people"]) for keys in (["time"], ["region", "time"])]
    yield linear("totals", totals, np.hstack(cells))
    if case.has_strata:
        rates = fit.standardise(STANDARD, weights="people", draws=draws)
        shares = _sums(case, past, ["area", "time"], rows["age"].map(STANDARD))
        yield linear("standardised rates", rates, shares)
    if not case.is_panel:
        return
    if case.moves_in_time and not case.has_strata:
        later = np.flatnonzero(past & (rows["time"] > 0))
        yield linear("changes", fit.change(draws=draws), unit[:, later] - unit[:, later - 1])
    yield linear("forecasts", fit.forecast(), unit[:, ~past])
    ahead = _sums(case, ~past, ["time"], rows["people"])
    yield linear("forecast totals", fit.forecast(**adding), ahead)


def broken_invariants(case: Case, figures: list[Figures], fit: Any) -> list[str]:
    """Name what no right answer could do. This is written apart from the package's own audit."""
    broken = []
    for each in figures:
        table = each.table[["lower", "estimate", "upper", "mspe"]]
        if not np.isfinite(table.to_numpy()).all():
            broken.append(f"{each.quantity} are not finite")
        inside = (table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])
        if not (case.finite or inside.all()):  # a rare proportion can be 0 at both limits
            broken.append(f"{each.quantity} lie outside their intervals")
    if case.is_counts:
        seen = case.rows[case.rows["low"].notna()]
        rates = fit.predict(finite_population=False).query("sampled")["estimate"].to_numpy()
        expected, low, high = rates @ seen["size"], seen["low"].sum(), seen["high"].sum()
        slack = 0.25 * np.sqrt(high)
        if case.family == "negative_binomial":  # counts of unequal weight need not add up
            dispersion = max(fit.result.estimate[-1], fit.predictor.prior.means["dispersion"])
            slack = 4.0 * np.sqrt(high + dispersion * (seen["high"] ** 2).sum())
        if not low - slack <= expected <= high + slack:
            broken.append(f"{expected:.4g} events are expected, for {low:g} to {high:g}")
    return broken


def reference_draws(case: Case, fit: Any, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return each row's value in every draw, of shape (chains, length, rows)."""
    values = case.inverse_link(linear_predictors(case, fit.predictor.prior.means, length, rng))
    if case.family != "normal":
        lower, middle, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=(0, 1))
        values = values.clip(middle - REACH * (middle - lower), middle + REACH * (upper - middle))
    if not case.finite:
        return values
    rows = case.rows
    unseen = rows["people"] - rows["size"].where(rows["low"].notna(), 0.0)
    events = rows["low"].fillna(0.0).to_numpy() + rng.binomial(unseen.astype(int), values)
    return events / rows["people"].to_numpy()


def gaps(figures: list[Figures], draws: np.ndarray) -> dict[str, float]:
    """Return each quantity's worst distances from the reference.

    An estimate's is in the reference's root MSPEs. A limit's is in the Normal score of the chance
    that the reference leaves beyond it, which is the same thing for a Normal law.
    """
    found = {}
    for each in (each for each in figures if len(each.table)):
        by_chain = each.of(draws)
        values = by_chain.reshape(-1, by_chain.shape[-1])
        own, root = np.sqrt(each.table["mspe"].to_numpy()), values.std(axis=0)
        # A rare finite proportion may hardly ever move in the draws, which then miss its error.
        root = np.where((values != np.median(values, axis=0)).sum(axis=0) < _FEW_MOVES, own, root)
        distance = np.abs(each.table["estimate"].to_numpy() - values.mean(axis=0)) / root
        noise = by_chain.mean(axis=1).std(axis=0, ddof=1) / len(by_chain) ** 0.5 / root
        found[f"{each.quantity}: gap"] = distance.max()
        found[f"{each.quantity}: noise"] = noise.max()
        found[f"{each.quantity}: error gap"] = np.abs(own / root - 1.0).max()
        limits = each.table[["lower", "upper"]].to_numpy().T
        found[f"{each.quantity}: limit gap"] = max(
            _score_gap(values, limits[0], root, each.mid_p),
            _score_gap(-values, -limits[1], root, each.mid_p),
        )
    return found


def _score_gap(values: np.ndarray, lower: np.ndarray, root: np.ndarray, mid_p: bool) -> float:
    """A limit that is also far in root MSPEs counts; one of a rate near 0 may move for nothing."""
    at = np.isclose(values, lower, rtol=1e-9, atol=0.0)
    below = (values < lower) & ~at
    chances = np.array([below.mean(axis=0), (below | at).mean(axis=0)])
    if mid_p:  # the limit and the count before it each give up half of their chance
        before = values == np.where(below, values, -np.inf).max(axis=0)
        chances -= 0.5 * np.array([before.mean(axis=0), at.mean(axis=0)])
    chances = chances.clip(1e-4, 0.5)
    score = np.abs(ndtri(np.clip(0.025, *chances)) - ndtri(0.025))
    plain = np.abs(lower - np.quantile(values, 0.025, axis=0)) / root
    return float(np.minimum(score, plain).max())


def trial(seed: int, number: int, with_reference: bool) -> dict[str, Any]:
    """Return the record of one table."""
    rng = np.random.default_rng([seed, number])
    case = random_case(rng, REFERENCE_ROWS if with_reference else OTHER_ROWS)
    record: dict[str, Any] = {
        "seed": seed,
        "number": number,
        "family": case.family,
        "effects": " + ".join(case.kinds),
        "areas": case.rows["area"].nunique(),
        "rows": int(case.past.sum()),
        "events": float(case.rows["low"].sum()) if case.is_counts else np.nan,
        **dict.fromkeys(("doubts", "withheld", "thin", "broken", "problem")),
    }
    began = time.process_time()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            clones = "auto" if rng.uniform() < LADDER_SHARE else "limit"
            fit = case.model().fit(clones, seed=number, progress=False)
            figures = list(publish(case, fit, None if with_reference else 1000))
            record |= {"status": fit.status, "doubts": len(fit.doubts)}
            broken = broken_invariants(case, figures, fit) if fit.result.is_sound else []
    except dcsae.InputError as error:
        return record | {"status": "refused", "problem": str(error)}
    except Exception:
        return record | {"status": "crashed", "problem": traceback.format_exc(limit=-3)}
    record["seconds"] = time.process_time() - began
    if not fit.result.is_sound:
        return record
    # A forecast has doubts of its own, which are warnings.
    warned = {str(each.message) for each in caught if each.category is dcsae.DoubtWarning}
    audits = [text for text in warned if "fails its audit" in text]
    record["doubts"] = max(record["doubts"], len(warned))
    record["thin"] = any("too few events" in text for text in warned)
    record |= {"withheld": bool(audits), "broken": bool(broken)}
    record["problem"] = "; ".join(broken + audits[:1])
    for each in (each for each in figures if len(each.table)):
        truth, slack = each.of(case.rows["truth"].to_numpy()), 1e-9 * each.table["mspe"] ** 0.5
        inside = (each.table["lower"] - slack <= truth) & (truth <= each.table["upper"] + slack)
        record[f"{each.quantity}: coverage"] = float(inside.mean())
    if with_reference:
        found = gaps(figures, reference_draws(case, fit, CHAIN_LENGTH, rng))
        # The chains' own error must not decide a close call, either way.
        if max(found.values()) > SECOND_LOOK:
            found = gaps(figures, reference_draws(case, fit, LONGER * CHAIN_LENGTH, rng))
        record |= {name: float(value) for name, value in found.items()}
    return record
