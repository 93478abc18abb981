"""Live decisions from a stored policy."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.errors import InputError
from derscen.model.control import VIOLATION_TOLERANCE
from derscen.model.measurements import key_of, nested, time_of
from derscen.paper.policy.archive import POLICY_FILE, policy_from_arrays
from derscen.paper.policy.live_control import live_controller, state_weights
from derscen.paper.policy.measured import read_state
from derscen.paper.policy.policy import CutPolicy
from derscen.paper.policy.timing import Timing
from derscen.results.artifacts import read_npz
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import FIT, TRAIN, Freshness, advice, listed
from derscen.results.manifest import StageRecord, sha256

_ALWAYS_PRESENT = ("storage_kw", "shift_kw", "generator_kw", "wind_used_kw", "solar_used_kw")


class Policy:
    """A trained policy. Get one from `load_policy`."""

    def __init__(self, trained: CutPolicy, training: StageRecord) -> None:
        self._trained, self._currency = trained, training.config["currency"]
        self._controller, self._timing = (
            live_controller(trained),
            Timing.of(training, trained.times_of_day_utc),
        )

    def decide(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """This period's set-points. The state and the answer are those of `derscen decide`."""
        model = self._trained.model
        policy, now, warnings = read_state(self._trained, state, self._currency)
        warnings += self._time_warnings(state, now.period)
        decided = (self._controller if policy is self._trained else live_controller(policy)).decide(now)
        columns, period = decided.columns[0], now.period

        answer: dict[str, Any] = {"period": period + 1, **{quantity: {} for quantity in _ALWAYS_PRESENT}}
        if self._trained.times_of_day_utc:
            answer["time_of_day_utc"] = self._trained.times_of_day_utc[period]
        answer |= nested(model.readings, model.read(period, columns).tolist())
        answer["period_cost"] = float(model.cost(period, columns, now.price_offsets[0]))
        weights = state_weights(self._trained, period, int(now.price_states[0]), now.price_offsets[0])
        answer["expected_future_cost"] = sum(
            weight * self._trained.future_cost(period, columns, now.power_states[0], price_state)
            for price_state, weight in weights.items()
        )

        warnings += self._miss_warnings(period, columns)
        if decided.repaired[0]:
            warnings.append(
                "The LP charged and discharged a battery at once, or ran the meter both ways. "
                "These set-points do not."
            )
        return answer | {"warnings": warnings}

    def _miss_warnings(self, period: int, columns: Floats) -> list[str]:
        model, warnings = self._trained.model, []
        tolerance_kwh = VIOLATION_TOLERANCE * model.periods[period].program.column_unit
        beyond = model.next_state_kwh(period, columns) - columns[model.outgoing]
        for state in np.flatnonzero(model.misses_kwh(period, columns) > tolerance_kwh).tolist():
            miss = model.misses(period, columns)[state]
            what = "away from the level that is needed"
            if np.isclose(abs(beyond[state]), miss):
                side = "high" if beyond[state] > 0 else "low"
                what = f"too {side} to keep its limits and reach its final level"
            warnings.append(
                f"{key_of(model.states[state])} will be {miss:g} {model.unit_of(state)} {what}. "
                "These set-points recover all they can."
            )
        return warnings

    def _time_warnings(self, state: Mapping[str, Any], period: int) -> list[str]:
        time_s, warnings = None, list[str]()
        if state.get("time") is not None:
            time_s, warnings = time_of(state, self._timing.horizon.timezone)
        return warnings + self._timing.warnings(period, time_s, int(time.time()))


def load_policy(results_folder: str | os.PathLike[str]) -> Policy:
    """Open the policy that `derscen train-sddp` stored in a results folder.

    Args:
        results_folder: The folder that the command wrote to.

    Example:
        ```python
        policy = derscen.load_policy("results/operate")
        policy.decide({"period": 1, "storage_kwh": {"battery": 350}, "wind_kw": {"turbine": 150}})
        ```
    """
    return _stored_policy(ResultsFolder(Path(results_folder)))


def policy_for(freshness: Freshness) -> tuple[Policy, list[str]]:
    """The stored policy, if it has this config's model, and warnings. A history that has grown only warns."""
    folder = freshness.folder
    policy = _stored_policy(folder)
    if reason := freshness.why_model_differs():
        raise InputError(advice(TRAIN, reason, folder, inputs_differ=True))
    record = folder.records[TRAIN]
    cautions = ["The policy was trained on synthetic data."] if record.synthetic else []
    if FIT in record.upstream:
        if changed := freshness.changed_data(FIT, files_may_be_gone=True):
            cautions.append(f"The policy was fitted to other data than {listed(changed)} now holds.")
        elif record.upstream[FIT] != folder.records[FIT].digest:
            cautions.append("The policy was trained before the latest fit-wind. Run `derscen train-sddp`.")
    return policy, cautions


def _stored_policy(folder: ResultsFolder) -> Policy:
    for _ in range(2):  # a training may replace the file between reading the manifest and reading it
        folder.settle()
        if TRAIN not in folder.records:
            raise InputError(advice(TRAIN, "has not been run", folder))
        content = folder[POLICY_FILE] if (folder.path / POLICY_FILE).is_file() else b""
        if sha256(content) == folder.records[TRAIN].files[POLICY_FILE]:
            return Policy(policy_from_arrays(read_npz(content)), folder.records[TRAIN])
    raise InputError(advice(TRAIN, f"wrote {POLICY_FILE}, since changed or removed", folder))
