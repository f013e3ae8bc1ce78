"""The stress study: ``python -m benchmarks.stress [TABLES [REFERENCED [SEED]]] [--out FILE]``.

Every table is fitted, published in full, and held against the invariants and the truth. The first
REFERENCED are small, and are held against an independent posterior too. With ``--out``, a line for
each table is added to that file as it ends, and a run that was interrupted goes on from there.
"""

import argparse
import json
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.stress.summary import failures, summary
from benchmarks.stress.trial import trial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("tables", 10_000), ("referenced", 1100), ("seed", 1)):
        parser.add_argument(name, type=int, nargs="?", default=default)
    parser.add_argument("--out", type=Path)
    asked = parser.parse_args()
    lines = asked.out.read_text().splitlines() if asked.out and asked.out.exists() else []
    records = [record for record in map(json.loads, lines) if record["seed"] == asked.seed]
    left = sorted(set(range(asked.tables)) - {record["number"] for record in records})
    jobs = (delayed(trial)(asked.seed, number, number < asked.referenced) for number in left)
    for record in Parallel(-1, return_as="generator_unordered", batch_size=1)(jobs):
        records.append(record)
        if asked.out:
            with asked.out.open("a") as file:
                print(json.dumps(record), file=file)
    table = pd.DataFrame(records).set_index("number").sort_index()
    print(*(part.to_string(float_format="{:.4g}".format) for part in summary(table)), sep="\n\n")
    failed = failures(table)
    print("\nFailures:", failed.to_string(max_colwidth=90) if len(failed) else "none", sep="\n")
    return int(len(failed) > 0)


if __name__ == "__main__":
    raise SystemExit(main())
