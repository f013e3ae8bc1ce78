"""What a program can depend on: signatures, flags and the columns of every output.

`python -m tests.interface.surface FILE` records it at a release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import pandas as pd
import typer

import dcsae
from dcsae.cli import main
from dcsae.cli.app import app
from tests.table.tables import count_table, normal_table

PANEL = {"area": "area", "time": "year"}


def _parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


@cache
def fits():
    single = normal_table(30, [2001]).eval("y = y * (1 + 3 * (x > 0))")
    counts = {"family": "binomial", "trials": "n"}
    models = {
        "RaoYu": dcsae.RaoYu("cases ~ x", count_table(), **counts, **PANEL),
        "FayHerriot": dcsae.FayHerriot("y ~ x", single, area="area", variance="v", clusters=2),
        "Functional": dcsae.Functional(
            "y ~ x", normal_table(8, range(8)), variance="v", area_effect=True, **PANEL
        ),
    }
    return {
        name: model.fit([10, 1000] if name == "FayHerriot" else "limit", seed=1)
        for name, model in models.items()
    }


@cache
def signatures():
    """Each public callable's parameters; None for an attribute."""
    import pymc as pm

    found = {}

    def add(name, value):
        is_exception = isinstance(value, type) and issubclass(value, Exception)
        found[name] = _parameters(value) if callable(value) and not is_exception else None

    for name in dcsae.__all__:
        if not inspect.ismodule(value := getattr(dcsae, name)):
            add(name, value)
    for name in dcsae.plots.__all__:
        add(f"plots.{name}", getattr(dcsae.plots, name))
    for name in dcsae.studies.__all__:
        add(f"studies.{name}.run", getattr(dcsae.studies, name).run)
    for name in ("health_panel", "HEALTH_PANEL_TRUTH"):
        add(f"datasets.{name}", getattr(dcsae.datasets, name))

    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=[1.0, 2.0])
    owners = {"clone()": dcsae.clone(model, "mu", clones=[1], seed=1)}
    for name, fit in fits().items():
        owners |= {name: fit.model, f"{name}.fit()": fit}
    for owner, value in owners.items():
        for name in dir(type(value)):
            if not name.startswith("_"):
                member = getattr(type(value), name)
                add(f"{owner}.{name}", member if inspect.isfunction(member) else None)
    del found["Fit"]  # users never construct one
    return found


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


@cache
def flags():
    """Each command's flags, with their defaults and choices."""
    found = {}

    def walk(path, command):
        for p in command.params:
            annotation = inspect.signature(command.callback).parameters[p.name].annotation
            for flag in (*p.opts, *p.secondary_opts):
                found[f"{path} {flag}"] = {
                    "default": "required" if p.required else str(p.default),
                    "choices": sorted(_choices(annotation)),
                }
        for name, child in getattr(command, "commands", {}).items():
            walk(f"{path} {name}", child)

    walk("dcsae", typer.main.get_command(app))
    return found


def _names(value):
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    if isinstance(value, pd.Series):
        return value.index.tolist()
    return [*filter(None, value.index.names), *value.columns]


@cache
def python_columns():
    rao_yu, single, curved = fits().values()
    sums = {"weights": "n", "draws": 100}
    outputs = {
        "predict": rao_yu.predict(threshold=0.1, reliability=True),
        "aggregate": rao_yu.aggregate("g", threshold=0.1, reliability=True, **sums),
        "change": rao_yu.change(draws=100),
        "aggregate_change": rao_yu.aggregate_change("g", **sums),
        "benchmark": single.benchmark(1.0, weights=1, statistic="mean"),
        "residuals": rao_yu.residuals(),
        "compare_direct": rao_yu.compare_direct(),
        "model_checks": rao_yu.model_checks(),
        "summary": single.summary(),
        "derived": single.derived("2 * x"),
        "profile": single.profile("x"),
        "profile.curve": single.profile("x").curve,
        "check": single.check(1),
        "compare": dcsae.compare(single, single),
        "simulate": single.model.simulate(single.summary()["estimate"], seed=1),
        "constancy_test": curved.constancy_test(replicates=19, workers=1),
    }
    outputs |= {n: getattr(single, n) for n in ("diagnostics", "estimability", "precision")}
    outputs |= {n: getattr(single.model, n) for n in ("clusters", "cluster_choice")}
    for name in ("homogeneity_test", "moment_estimates", "moment_eblup"):
        outputs[name] = getattr(single.model, name)()
    for name in ("curves", "area_curves", "scaled_residuals", "mse_terms"):
        outputs[name] = getattr(curved, name)()
    found = {name: _names(value) for name, value in outputs.items()}
    found["predict.attrs"] = list(outputs["predict"].attrs)
    for name, fit in fits().items():
        found[f"{name} parameters"] = fit.vcov.index.tolist()
        found[f"{name} PyMC variables"] = sorted(fit.model.to_pymc().named_vars)
    return found


COMMANDS = {
    "rao-yu": "--time year --aggregate mean --group-by g --weights equal --change difference "
    "--checks --threshold 1 --reliability --benchmark-mean target --excel",
    "fay-herriot": "--clusters 2 --combine",
    "functional": "--time year --predict analytic --test-constancy x --test-replicates 19",
}


@cache
def file_columns():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for command, more in COMMANDS.items():
            table = normal_table(30, [1]) if command == "fay-herriot" else normal_table(8, range(6))
            table.assign(target=1.0).to_csv(source := Path(folder, "in.csv"), index=False)
            out = Path(folder, command)
            line = f"fit {command} --formula 'y ~ x' --area area --variance v --clones limit {more}"
            with (
                contextlib.suppress(SystemExit),
                contextlib.redirect_stdout(io.StringIO()),
                mock.patch("dcsae.report.pictures._drawn", lambda chart: b"<svg/>"),
            ):
                main([*shlex.split(line), str(source), "--seed", "1", "--out", str(out)])
            found[f"{command} files"] = sorted(path.name for path in out.iterdir())
            found[f"{command} fit.json"] = list(json.loads((out / "fit.json").read_text()))
            for path in sorted(out.glob("*.csv")):
                found[f"{command} {path.name}"] = pd.read_csv(path).columns.tolist()
    return found


PARTS = (signatures, flags, python_columns, file_columns)

if __name__ == "__main__":
    lines = [
        f" {json.dumps(f'{part.__name__}: {name}')}: {json.dumps(value)}"
        for part in PARTS
        for name, value in part().items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
