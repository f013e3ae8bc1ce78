"""The answers of ../shared/space-time."""

import dcsae
from tests.shared import shared_csv, shared_json

KINDS = {
    "sar": {"spatial": "sar"},
    "bym2": {},
    "leroux": {"spatial": "leroux"},
    "sar_rao_yu": {"spatial": "sar"},
    "sar_iid": {"spatial": "sar", "time_effects": "independent"},
    "rao_yu_period": {"period_effects": "independent"},
    "leroux_ar1": {"spatial": "none", "space_time": "carar"},
}


def case(name):
    """The model, the values that it must hold fixed, and the record."""
    record = shared_json(f"space-time/{name}.json")
    spec, stem = record["model"], record["data"].removesuffix(".csv")
    options = {"area": spec["area"], "family": spec["family"], **KINDS[spec["kind"]]}
    options |= {key: spec[key] for key in ("time", "trials", "exposure") if key in spec}
    options |= {"variance": spec["sampling_variance"]} if "sampling_variance" in spec else {}
    options |= {"space_time": "leroux"} if name.endswith("stationary") else {}
    if "period_effects" not in options:
        options["neighbours"] = shared_csv(f"data/{stem}_neighbours.csv")
    terms = ["1" if "Intercept" in spec["fixed_effects"] else "0", *spec["numeric_covariates"]]
    kind = dcsae.RaoYu if "time" in spec else dcsae.FayHerriot
    model = kind(
        f"{spec['response']} ~ {' + '.join(terms)}", shared_csv(f"data/{stem}.csv"), **options
    )
    return model, {"sigma2_v": 0.0} if "space_time" in options else {}, record
