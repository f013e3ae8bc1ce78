"""The coefficients that counts leave without a finite estimate, found from the design alone.

If some direction lowers only rows that may have no event, and raises only rows in which every trial
may be one, the likelihood rises along it for ever, whatever the random effects.
"""

import numpy as np
from scipy.linalg import null_space

from dcsae.arrays import Bools, Floats

_ROUNDING = 1e-9  # in columns of unit length


def separation(design: Floats, may_fall: Bools, may_rise: Bools) -> tuple[Bools, Bools]:
    """Flag the columns of ``design`` that take part in such a direction, and the rows that stay."""
    design = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    held = ~(may_fall | may_rise)
    if (directions := _null_space(design[held])).size:
        sided = np.flatnonzero(may_fall != may_rise)
        moves = np.where(may_rise[sided, None], 1.0, -1.0) * (design[sided] @ directions)
        held[sided] = ~_can_be_positive(moves)
        directions = _null_space(design[held])
    return np.abs(directions).sum(axis=1) > _ROUNDING**0.5, held


def _null_space(rows: Floats) -> Floats:
    if not rows.size:
        return np.eye(rows.shape[1])
    return null_space(np.linalg.qr(rows, "r"), _ROUNDING)


def _can_be_positive(moves: Floats) -> Bools:
    """Flag the rows that some direction makes positive, while it makes none negative."""
    from scipy import optimize, sparse

    if not len(moves):
        return np.zeros(0, dtype=bool)
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    units = np.where(lengths > _ROUNDING, moves / np.maximum(lengths, _ROUNDING), 0.0)
    distinct, of_row = np.unique(units.round(9), axis=0, return_inverse=True)
    # Directions can be stretched at will, so each row that can rise at all reaches 1.
    (count, size), below = distinct.shape, sparse.eye_array(len(distinct))
    found = optimize.linprog(
        np.append(np.zeros(size), -np.ones(count)),
        sparse.hstack([sparse.csr_array(-distinct), below]),
        np.zeros(count),
        bounds=[(None, None)] * size + [(0.0, 1.0)] * count,
    )
    return (found.x[size:] > 0.5)[of_row.ravel()] if found.success else np.zeros(len(moves), bool)
