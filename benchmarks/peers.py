"""Time dcsae beside JAGS, plain PyMC and glmmTMB, with each one's error."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import Case, load_cases

import dcsae

HERE = Path(__file__).parent
WANTED_ESS = 400
JAGS_SECONDS = 300
DEFAULT, LIMIT = "dcsae, fit and predict", 'dcsae, clones="limit"'


def time_dcsae(case: Case, clones: str) -> dict[str, Any]:
    """The median of five warm runs, from the table to the predictions (at the limit: the fit)."""
    times, sizes = [], {case.size_argument: "size"}
    for seed in range(6):
        started = time.perf_counter()
        model = dcsae.RaoYu(
            case.formula, case.table, area="area", time="time", family=case.family, **sizes
        )
        fit = model.fit(clones, seed=seed, progress=False)
        if clones == "auto":
            fit.predict()
        times.append(time.perf_counter() - started)
    summary = fit.summary()
    return {
        "seconds": statistics.median(times[1:]),
        "version": dcsae.__version__,
        "estimate": summary["estimate"].to_dict(),
        "se": summary["se"].to_dict(),
    }


def time_process(case: Case, table: Path, cache: Path) -> float:
    """One `dcsae fit` process, report included, with its compiled kernels kept in ``cache``."""
    command = [sys.executable, "-m", "dcsae", "fit", "rao-yu", str(table), "--seed", "1"]
    command += ["--formula", case.formula, "--area", "area", "--time", "time"]
    command += ["--family", case.family, f"--{case.size_argument}", "size"]
    return time_command([*command, "--out", f"{cache}-out"], NUMBA_CACHE_DIR=str(cache))


def time_command(command: list[str], **environment: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - started


def run_r(script: str, *arguments: object) -> dict[str, Any]:
    command = ["Rscript", str(HERE / script), *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def measure(case: Case, folder: Path, samplers: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    table = folder / f"{case.name}.csv"
    case.table.to_csv(table, index=False)
    yield DEFAULT, time_dcsae(case, "auto")
    yield LIMIT, time_dcsae(case, "limit")
    yield "glmmTMB", run_r("glmmtmb.R", table, case.family)
    for tool in ("dcsae process, first run", "dcsae process"):
        yield tool, {"seconds": time_process(case, table, folder / case.name)}
    if samplers and case.clones:
        import plain_pymc

        yield f"PyMC, K = {case.clones}", plain_pymc.run(case, WANTED_ESS)
        jags = run_r("jags.R", table, case.family, case.clones, WANTED_ESS, JAGS_SECONDS)
        yield f"JAGS, K = {case.clones}", jags


def run(samplers: bool) -> pd.DataFrame:
    """One line per table and tool; ``ratio`` is its time over that of dcsae's default."""
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for case in load_cases():
            for tool, found in measure(case, Path(folder), samplers):
                if "estimate" in found:
                    found |= case.errors(found.pop("estimate"), found.pop("se"))
                lines.append({"data": case.name, "tool": tool, **found})
                print(lines[-1], file=sys.stderr)
    helps = [time_command([sys.executable, "-m", "dcsae", "--help"]) for _ in range(5)]
    table = pd.DataFrame([*lines, {"tool": "dcsae --help", "seconds": np.median(helps)}])
    own = table[table["tool"] == DEFAULT].set_index("data")["seconds"]
    return table.assign(ratio=table["seconds"] / table["data"].map(own))
