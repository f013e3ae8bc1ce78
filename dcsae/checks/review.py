"""Every doubt about a fitted small area model, in the order in which to settle them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Ints
from dcsae.checks import counts, moran, residuals, single_rows
from dcsae.checks.probes import Probe
from dcsae.checks.remedies import Remedies
from dcsae.columns.findings import Doubt
from dcsae.prediction.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Review:
    """``findings`` describe the residuals without the ``outliers``, which have their own doubt."""

    doubts: tuple[Doubt, ...]
    findings: list[residuals.Finding]
    outliers: Bools
    spatial: dict[str, float]


def review(
    predictor: Predictor, arguments: Mapping[str, Any], borders: Ints | None = None
) -> Review:
    """A fit that is not sound is not examined, since its verdict already forbids publishing.

    ``arguments`` are the model's. The ``borders`` of a map stand in for neighbours, if the model
    has none.
    """
    panel, result = predictor.structure.panel, predictor.result
    doubts, outliers = list(predictor.known_doubts), np.zeros(len(panel.y), dtype=bool)
    standardised, spatial = predictor.residuals(result.seed)[1].copy(), {}
    remedies = Remedies(predictor, arguments)
    if result.is_sound:
        doubts += predictor.doubts_about("hamilton", result.seed)
        probe = Probe(predictor)
        outliers = single_rows.outlying(probe)
        remedies = replace(remedies, has_outliers=bool(outliers.any()))
        doubts += counts.doubts(probe, outliers, remedies)
        doubts += single_rows.doubts(probe, outliers, remedies.standing_out)
        following = np.append(False, outliers[:-1] & (np.diff(panel.area) == 0))
        standardised[outliers | following] = np.nan
    findings = residuals.findings(panel, standardised)
    if (pairs := borders if panel.neighbours is None else panel.neighbours) is not None:
        finding, p_value = moran.finding(predictor, standardised, pairs)
        findings.append(finding)
        spatial = {"moran_i": finding.value, "moran_p_value": p_value}
    if result.is_sound:
        findings = remedies.added_to(findings)
        doubts += [one.doubt for one in findings if one.doubt]
    return Review(tuple(doubts), findings, outliers, spatial)
