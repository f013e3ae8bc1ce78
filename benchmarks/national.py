"""The whole command on a national panel, with its report, means and changes, beside glmmTMB."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from peers import HAS_R, fit_command, r_command
from scale import SIZES, counties

MOST_SECONDS, MOST_MEGABYTES = 180, 16_000


def watch(command: list[str]) -> dict[str, Any]:
    """Run a command, or stop it at a limit. Memory is that of all its processes together."""
    peak, started = 0.0, time.perf_counter()
    child = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    while child.poll() is None:
        with suppress(psutil.Error):
            family = [child, *child.children(recursive=True)]
            peak = max(peak, sum(each.memory_full_info().pss for each in family) / 1e6)
        if time.perf_counter() - started > MOST_SECONDS or peak > MOST_MEGABYTES:
            child.kill()
        time.sleep(0.25)
    seconds, said = time.perf_counter() - started, child.stderr.read().strip()[-60:]
    return {"seconds": seconds, "peak_mb": peak, "finished": child.returncode == 0, "said": said}


def run() -> pd.DataFrame:
    table = counties(SIZES["rao-yu"]).rename(columns={"year": "time", "people": "size"})
    with tempfile.TemporaryDirectory() as folder:
        table[["area", "time", "y", "size", "x"]].to_csv(
            file := Path(folder, "in.csv"), index=False
        )
        own = fit_command(file, "binomial", "y ~ x", "trials")
        asked = ["--change", "difference", "--aggregate", "mean", "--weights", "size"]
        commands = {"dcsae, with report, --aggregate and --change": [*own, *asked]}
        commands |= {"glmmTMB": r_command("glmmtmb.R", file, "binomial", 0)} if HAS_R else {}
        return pd.DataFrame({"tool": tool, **watch(command)} for tool, command in commands.items())
