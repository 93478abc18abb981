"""Live decisions from a stored policy."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from derscen.errors import InputError
from derscen.model.control import VIOLATION_TOLERANCE
from derscen.model.measurements import key_of
from derscen.paper.policy.archive import POLICY_FILE, policy_from_arrays
from derscen.paper.policy.measured import read_state
from derscen.paper.policy.policy import CutPolicy, PolicyController
from derscen.results.artifacts import read_npz
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import FIT, TRAIN, Freshness, advice, listed
from derscen.results.manifest import sha256

_ALWAYS_PRESENT = ("storage_kw", "shift_kw", "generator_kw", "wind_used_kw", "solar_used_kw")


class Policy:
    """A trained policy. Get one from `load_policy`."""

    def __init__(self, trained: CutPolicy, currency: str | None = None) -> None:
        self._trained, self._currency = trained, currency
        self._controller = PolicyController(trained, independent=True)

    def decide(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """This period's set-points. The state and the answer are those of `derscen decide`."""
        model = self._trained.model
        now, warnings = read_state(self._trained, state, self._currency)
        decided = self._controller.decide(now)
        columns, period = decided.columns[0], now.period

        answer: dict[str, Any] = {"period": period + 1, **{quantity: {} for quantity in _ALWAYS_PRESENT}}
        if self._trained.times_of_day_utc:
            answer["time_of_day_utc"] = self._trained.times_of_day_utc[period]
        for label, value in zip(model.readings, model.read(period, columns).tolist(), strict=True):
            if label.asset:
                answer.setdefault(label.quantity, {})[label.asset] = value
            else:
                answer[label.quantity] = value
        answer["period_cost"] = float(model.cost(period, columns, now.price_offsets[0]))
        future_cost = self._trained.future_cost(
            period, columns, now.power_states[0], int(now.price_states[0])
        )
        answer["expected_future_cost"] = future_cost

        misses_kwh = model.next_state_kwh(period, columns) - columns[model.outgoing]
        for label, miss_kwh in zip(model.states, misses_kwh, strict=True):
            if abs(miss_kwh) > VIOLATION_TOLERANCE * model.periods[period].program.column_unit:
                side = "high" if miss_kwh > 0 else "low"
                warnings.append(
                    f"{key_of(label)} will be {abs(miss_kwh):g} kWh too {side} "
                    "to keep its limits and reach its final level. These set-points recover all they can."
                )
        if decided.repaired[0]:
            warnings.append("The LP charged and discharged a battery at once. These set-points do not.")
        return answer | {"warnings": warnings}


def load_policy(results_folder: str | os.PathLike[str]) -> Policy:
    """Open the policy that `derscen train-sddp` stored in a results folder."""
    return _stored_policy(ResultsFolder(Path(results_folder)))


def policy_for(freshness: Freshness) -> tuple[Policy, list[str]]:
    """The stored policy, if it is this config's, and warnings. A history that has grown only warns."""
    folder = freshness.folder
    policy = _stored_policy(folder)
    if reason := freshness.why_config_differs(TRAIN):
        raise InputError(advice(TRAIN, reason, folder))
    if changed := freshness.changed_data(TRAIN, files_may_be_gone=True):
        raise InputError(advice(TRAIN, f"was run on other data for {listed(changed)}", folder))
    record = folder.records[TRAIN]
    cautions = ["The policy was trained on synthetic data."] * record.synthetic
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
            return Policy(policy_from_arrays(read_npz(content)), folder.records[TRAIN].config.get("currency"))
    raise InputError(advice(TRAIN, f"wrote {POLICY_FILE}, since changed or removed", folder))
