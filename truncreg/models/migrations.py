"""Bring the saved state of an earlier format up to date."""

from typing import Any

import numpy as np

State = dict[str, Any]


def migrated(class_name: str, state: State) -> State:
    """Return the state of a model or a result in the current format."""
    if state["format_version"] == 1:
        model = state.get("model", state)
        if class_name.startswith("TransformationCox"):
            model["options"]["split_ties"] = ("value", False)
        if "record" in state:
            _record_from_1(state["record"], model["study"])
    return state


def _record_from_1(record: State, study: State | None) -> None:
    curve = record.get("baseline") or record["curve"]
    if "drift" in curve:
        curve["last"] = curve["time"][-1:]
        return
    strata = len(curve["edges"]) - 1
    if "predictor" in curve:
        curve["predictor"] = np.full(strata, curve["predictor"])
    curve["last"] = _last_times(curve, record["truncation"], study)
    if "tail_share" in record:
        record["cautions"].append(
            f"Positivity is doubtful. The fit leaves {record.pop('tail_share'):.0%} of people like "
            "those seen alive up to the last event, so some may outlive every window."
        )


def _last_times(curve: State, truncation: str, study: State | None) -> np.ndarray:
    """Find where each stratum's follow-up ends, which format 1 did not record."""
    steps = np.split(curve["time"], curve["edges"][1:-1])
    last = np.array([own.max(initial=-np.inf) for own in steps])
    if truncation in ("right", "double"):  # every row is an event
        return last
    if study is None:
        return np.full(len(steps), np.inf)
    time = study["response"]["time"]
    codes = np.zeros(len(time), int) if study["strata"] is None else study["strata"][0]
    np.maximum.at(last, codes, time)
    return last
