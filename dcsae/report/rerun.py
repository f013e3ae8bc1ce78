"""What a reader needs to get the same figures again."""

import inspect
import platform
import textwrap
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

import pandas as pd

from dcsae import __version__
from dcsae.models.clone import ClonedFit
from dcsae.models.display import how_fitted
from dcsae.models.fit import Fit
from dcsae.plots.estimates import area_fit, model_fit
from dcsae.report.blocks import Block, Section

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "nutpie", "pymc", "formulaic")


def versions() -> dict[str, str]:
    """The releases on which the numbers depend."""
    own = {"dcsae": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def rerun_section(fit: Fit, predictions: pd.DataFrame | None, run: Mapping[str, Any]) -> Section:
    """`run` is the record of a command, as in fit.json; it is empty for a fit made in Python."""
    facts = {**fit.description.facts, "Seed": str(fit.seed)}
    facts["Estimation"] = f"{how_fitted(fit.result)}, {fit.engine} engine"
    if fit.engine_reason:
        facts["Engine"] = fit.engine_reason
    if run.get("input_sha256"):
        facts["SHA-256 of the input file"] = run["input_sha256"]
    facts["Report written with"] = ", ".join(f"{name} {v}" for name, v in versions().items())
    if run.get("command"):
        text = "With the same input and releases, this command gives the same figures."
        recipe = Block(text=[text], code=run["command"])
    else:
        write = _for_a_model if "formula" in fit.description.requested else _for_a_clone
        given, code = write(fit, predictions)
        text = (
            f"With the same {given} and releases, this code repeats the fit. A fit does not record "
            "whether its clones were listed by hand, or which priors it had: add any clones= or "
            "priors= that you gave."
        )
        recipe = Block(text=[text], code=code)
    notes = fit.description.notes
    inferred = [Block("Notes on the data and the model", notes=notes)] if notes else []
    return Section("rerun", "How to rerun", [recipe, Block(facts=facts), *inferred])


def _for_a_clone(fit: Fit, predictions: pd.DataFrame | None) -> tuple[str, str]:
    """Return the code, given the user's ``pymc_model`` and any ``table`` of areas."""
    names = list(dict.fromkeys(name.partition("[")[0] for name in fit.result.names))
    asked = fit.result.setup.get("arguments", {})
    # Before there was a choice, the engine was always replicate.
    settings = {"clones": _ladder(fit), "engine": fit.result.setup.get("engine", fit.engine)}
    settings["potentials"] = asked.get("potentials") or "auto"
    given = [f"{name}={value!r}" for name, value in settings.items() if value != "auto"]
    words = ["pymc_model", f"params={asked.get('params', names)!r}", *given, f"seed={fit.seed}"]
    lines = ["import dcsae", "", _call("fit = dcsae.clone", words)]
    if not (areas := dict(fit.description.requested)):
        return "PyMC model", "\n".join(lines)
    words = [repr(areas.pop("variable")), "table", *_keywords(ClonedFit.for_areas, areas)]
    # Python has no literal for an infinite bound.
    words = [w.replace("inf", 'float("inf")') if w.startswith("bounds=") else w for w in words]
    lines += [_call("fit = fit.for_areas", words), *_predicting(fit, predictions)]
    return "PyMC model, table", "\n".join(lines)


def _for_a_model(fit: Fit, predictions: pd.DataFrame | None) -> tuple[str, str]:
    """Return the code, given the user's ``table``."""
    model, arguments = model_fit(fit).model, dict(fit.description.requested)
    words = [repr(arguments.pop("formula")), "table"]
    bulky = [name for name in ("covariance", "neighbours") if arguments.pop(name, None) is not None]
    words += [f"{name}={name}" for name in bulky]
    settings: dict[str, Any] = {"clones": _ladder(fit), "seed": fit.seed}
    settings |= {"engine": fit.engine, "method": fit.method, "fixed": fit.result.fixed or None}
    lines = [
        _call(f"model = dcsae.{type(model).__name__}", words + _keywords(type(model), arguments)),
        _call("fit = model.fit", _keywords(model.fit, settings)),
        *_predicting(fit, predictions),
    ]
    return ", ".join(["table", *bulky]), "\n".join(["import dcsae", "", *lines])


def _predicting(fit: Fit, predictions: pd.DataFrame | None) -> list[str]:
    asked = {} if predictions is None else dict(predictions.attrs)
    asked["reliability"] = asked.get("cv_limits", False)
    usual = area_fit(fit).predictive("hamilton", 0.95, None, None, False)
    if asked.get("finite_population") == usual.settings["finite_population"]:
        del asked["finite_population"]
    if asked.get("seed") == fit.seed:
        del asked["seed"]
    lines = [_call("predictions = fit.predict", _keywords(fit.predict, asked))]
    if asked.get("benchmarked"):
        lines.append("# These predictions were then benchmarked with fit.benchmark.")
    return lines


def _ladder(fit: Fit) -> str | list[int]:
    """The clones to ask for. Automatic ladders climb from 1 by a constant factor."""
    clones = [rung.clones for rung in fit.result.rungs]
    factor = 10 if fit.engine == "collapse" else 4
    if not clones:
        return "limit"
    return "auto" if clones == [factor**step for step in range(len(clones))] else clones


def _keywords(function: Callable[..., Any], values: Mapping[str, Any]) -> list[str]:
    """The arguments of `function` among `values` that differ from its defaults."""
    return [
        f"{name}={values[name]!r}"
        for name, parameter in inspect.signature(function).parameters.items()
        if name in values and values[name] != parameter.default and values[name] != []
    ]


def _call(start: str, words: list[str]) -> str:
    if len(line := f"{start}({', '.join(words)})") <= 88:
        return line
    return f"{start}(\n" + textwrap.indent("".join(f"{word},\n" for word in words), "    ") + ")"
