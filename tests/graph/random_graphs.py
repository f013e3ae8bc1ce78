"""Random graphs from the operations that have shortcuts, with kinks, thresholds and any scale."""

import numpy as np
import pytensor
import pytensor.tensor as pt

SIZE = 6


def _scan(a, b, rng):
    def step(x, older, old, pull):
        return pt.tanh(x + pull * old - 0.3 * older), x * old

    start = {"initial": b[:2], "taps": [-2, -1]}
    found = pytensor.scan(step, [a], [start, None], [b[2]], return_updates=False)
    return found[rng.integers(2)]


def _solve(a, b, rng):
    matrix = pt.tanh(a[:4]).reshape((2, 2)) + 3.0 * np.eye(2)
    lower, unit = rng.integers(2, size=2).astype(bool).tolist()
    right = b.reshape((2, 3))
    if (form := rng.choice(["gen", "sym", "pos", "triangular"])) == "triangular":
        return pt.linalg.solve_triangular(matrix, right, lower=lower, unit_diagonal=unit).ravel()
    return pt.linalg.solve(matrix, right.T, assume_a=str(form), lower=lower, b_ndim=1).ravel()


def _along(function):
    def apply(a, b, rng):
        return function(a.reshape((2, 3)), axis=int(rng.integers(-2, 2))).ravel()

    return apply


def _reduced(function):
    def apply(a, b, rng):
        axis = [None, 0, 1, -1][rng.integers(4)]
        return (b.reshape((2, 3)) + function(a.reshape((2, 3)), axis=axis, keepdims=True)).ravel()

    return apply


def _scale(rng):
    return 10.0 ** rng.uniform(-3, 4)


def _places(rng):
    return rng.integers(-SIZE, SIZE, SIZE)


def _sparse(rng, *shape):
    return rng.normal(size=shape) * (rng.uniform(size=shape) < 0.3)


OPERATIONS = {
    "sum": lambda a, b, rng: a + _scale(rng) * b,
    "product": lambda a, b, rng: a * b / _scale(rng),
    "mask": lambda a, b, rng: a * _sparse(rng, SIZE),
    "hinge": lambda a, b, rng: b * pt.maximum(a - _scale(rng), 0.0),
    "threshold": lambda a, b, rng: pt.switch(a > _scale(rng), b, 0.0),
    "choice": lambda a, b, rng: pt.switch(rng.uniform(size=SIZE) < 0.5, a, b),
    "both": lambda a, b, rng: pt.switch((a > b) & (rng.uniform(size=SIZE) < 0.5), a, 1.0),
    "clip": lambda a, b, rng: pt.clip(a, b, _scale(rng)),
    "floor": lambda a, b, rng: pt.floor(a) + pt.abs(b),
    "bend": lambda a, b, rng: pt.sigmoid(a) + pt.softplus(b) + pt.sqrt(a**2 + 1.0),
    "pick": lambda a, b, rng: a[_places(rng)],
    "pick twice": lambda a, b, rng: a.reshape((2, 3))[_places(rng) % 2, _places(rng) % 3],
    "look up": lambda a, b, rng: a[pt.clip(pt.floor(b), 0, SIZE - 1).astype("int64")],
    "look up one": lambda a, b, rng: b + a[(b[0] > _scale(rng)).astype("int64")],
    "look up a row": lambda a, b, rng: a.reshape((2, 3))[(b[:2] > 1.0).astype("int64")].ravel(),
    "look up a column": lambda a, b, rng: a.reshape((2, 3))[:, (b[:3] > 1).astype("int8")].ravel(),
    "add at": lambda a, b, rng: a[_places(rng)].inc(b),
    "add in columns": lambda a, b, rng: a.reshape((2, 3))[:, [2, 2]].inc(b[:2]).ravel(),
    "set at": lambda a, b, rng: a[rng.permutation(SIZE)[:3]].set(b[:3]),
    "set a slice": lambda a, b, rng: a[1::2].set(b[0]),
    "join": lambda a, b, rng: pt.concatenate([a[:2], [1.0], b[::-2]]),
    "join columns": lambda a, b, rng: pt.concatenate([a[:3, None], b[3:, None]], axis=-1).ravel(),
    "stack": lambda a, b, rng: pt.stack([a[0], 2.0, b[5], a[3], b[1], b[1]]),
    "diagonal": lambda a, b, rng: pt.diagonal(pt.outer(a, b[::-1])),
    "design": lambda a, b, rng: _sparse(rng, SIZE, SIZE) @ a + b @ _sparse(rng, SIZE, SIZE),
    "matrices": lambda a, b, rng: (a.reshape((3, 2)) @ b[:4].reshape((2, 2))).ravel(),
    "stacked matrices": lambda a, b, rng: (
        a.reshape((3, 1, 2)) @ b.reshape((3, 2, 1)) * [1, 2]
    ).ravel(),
    "chosen by value": lambda a, b, rng: b + a[a > 1.0].sum(),
    "argmax": lambda a, b, rng: b * pt.argmax(a.reshape((2, 3)), axis=-1).repeat(3),
    "solve": _solve,
    "scan": _scan,
    "sort": _along(pt.sort),
    "cumsum": _along(pt.cumsum),
    "softmax": _along(pt.special.softmax),
    "log softmax": _along(pt.special.log_softmax),
    "total": _reduced(pt.sum),
    "largest": _reduced(pt.max),
}


def random_graph(names, rng):
    """Two input vectors, and an output that goes through these operations."""
    inputs = [pt.tensor(name, shape=(SIZE,), dtype="float64") for name in "xy"]
    made = list(inputs)
    for name in names:
        pair = [made[-1], made[rng.integers(len(made))]]
        made.append(OPERATIONS[name](*(pair[k] for k in rng.permutation(2)), rng))
    return inputs, made[-1]


def far_values(rng, *shape):
    return rng.normal(size=(SIZE, *shape)) * 10.0 ** rng.uniform(-3, 4, (SIZE, *shape))
