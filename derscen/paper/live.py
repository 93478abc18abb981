"""Live decisions from a stored policy."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from derscen.assets.portfolio import EPISODE_SET_POINT_KEYS
from derscen.clock import iso
from derscen.config.operation import KNOWN
from derscen.control.cuts import CutController
from derscen.errors import InputError
from derscen.live.answer import decide_period, orders_answer, period_answer, schedule_warnings
from derscen.live.state import StateReader, require_mapping, time_of
from derscen.paper.policy.archive import POLICY_FILE, policy_from_arrays
from derscen.paper.policy.policy import StudyPolicy
from derscen.paper.policy.timing import Timing
from derscen.results.artifacts import read_npz
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import FIT, TRAIN, Freshness, advice
from derscen.results.manifest import StageRecord, sha256
from derscen.schema.units import number_in
from derscen.schema.wording import listed, shown
from derscen.simulate.schedule import Schedule


class Policy:
    """A policy that `derscen train-sddp` has trained. Get one from `load_policy`."""

    def __init__(self, trained: StudyPolicy, training: StageRecord) -> None:
        self._trained, self._currency = trained, training.config["currency"]
        self._timing = Timing.of(training, trained.times_of_day_utc)

    def decide(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """Return this period's set-points. The state and the answer have the keys of `derscen decide`."""
        require_mapping(state, "period")
        policy = self._trained
        reader = StateReader(policy.window, state, self._currency)
        period, takes_a_price = self._period(state, reader.problems), len(policy.prices.transition) > 1
        if "import_price" in state and not takes_a_price:
            reader.problems.append(
                "import_price: this policy takes its prices from the config. Remove this key."
            )
        now = reader.read(period, policy.prices.initial_state if period == 0 else None)
        time_s, warnings, clock_s = None, reader.warnings, int(time.time())
        if state.get("time") is not None:
            time_s, cautions = time_of(state, self._timing.horizon.timezone)
            warnings += cautions
        warnings += self._timing.warnings(period, time_s, clock_s)

        decision = decide_period(now, CutController(now.window, policy.cuts), KNOWN, reader.unread_states)
        dispatch, model = decision.dispatch, now.window.model
        schedule = Schedule.settle(model, period, dispatch.columns[None], now.measured.price_offsets[None])
        answer: dict[str, Any] = {"period": period + 1}
        if policy.times_of_day_utc:
            answer["time_of_day_utc"] = policy.times_of_day_utc[period]
        answer |= period_answer(model, schedule, 0, EPISODE_SET_POINT_KEYS)
        orders, cautions = orders_answer(now, decision)
        answer, warnings = answer | orders, warnings + cautions
        answer["valid_until"] = iso(self._timing.period_end_s(clock_s if time_s is None else time_s))
        answer["expected_future_cost"] = policy.future_cost(now, dispatch.columns[0])
        warnings += schedule_warnings(model, period, schedule, dispatch.columns)
        if dispatch.repaired[0]:
            warnings.append(
                "The linear program's first solution charged and discharged a battery at once, imported and "
                "exported at once, or charged below a minimum power. These set-points have been corrected "
                "so that they do not."
            )
        return answer | {"warnings": warnings}

    def _period(self, state: Mapping[str, Any], problems: list[str]) -> int:
        value, count = state.get("period"), len(self._trained.model)
        with suppress(ValueError):
            if (number := number_in(value, "period")) in range(1, count + 1):
                return int(number) - 1
        found = "missing" if value is None else f"{shown(value)} is not a period"
        problems.append(f"period: {found}. Give a whole number from 1 to {count}.")
        return 0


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
            cautions.append(
                f"The data of {listed(changed)} has changed since the policy was fitted. To use the new "
                "data, run `derscen fit-wind` and then `derscen train-sddp`."
            )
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
    raise InputError(advice(TRAIN, f"wrote {POLICY_FILE}, which changed or disappeared afterwards", folder))
