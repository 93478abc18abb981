"""The results that the paper reports. They are shown only when the study uses the paper's portfolio."""

from derscen.results.manifest import StageRecord

# Table II, and what the paper's text says of each tree's cost over SDDP's.
_OVER_SDDP = {
    (1, 1, 1, 1, 1, 1): "+8.5%",
    (1, 2, 2, 2, 2, 2): "+8.5%",
    (1, 2, 4, 6, 8, 10): "+1.5%",
    (1, 2, 4, 8, 12, 16): "not given",
    (1, 2, 4, 8, 16, 32): "about 0",
    (1, 3, 9, 27, 81, 243): "just below 0",
}
# Table I, by kind of asset and key. Every other key is at its default.
_PORTFOLIO = [
    ("demand", "load_kw", 200),
    ("flexible_loads", "baseline_kw", 200),
    ("flexible_loads", "shift_limit", 0.1),
    ("generators", "cost", 1),
    ("generators", "max_kw", 100),
    ("grid", "import_limit_kw", 400),
    ("grid", "import_price", 0.15),
    ("storage", "initial_kwh", 350),
    ("storage", "max_kwh", 700),
    ("storage", "min_kwh", 140),
    ("storage", "power_kw", 280),
    ("storage", "retention_per_hour", 0.9),
    ("wind", "capacity_kw", 1000),
]


def figures_in_the_paper(validation: StageRecord) -> dict[str, str]:
    """Return the paper's cost over SDDP for each of this study's trees that the paper also has."""
    if not _is_the_papers_case(validation):
        return {}
    shapes = {name: tuple(shape) for name, shape in validation.config["trees"].items()}
    return {name: _OVER_SDDP[shape] for name, shape in shapes.items() if shape in _OVER_SDDP}


def _is_the_papers_case(validation: StageRecord) -> bool:
    """Compare the study with Table I, ignoring names, the wind record and the cost of load shedding."""
    config, found = validation.config, []
    for key, value in validation.inputs.items():
        section, *path = key.split(".")
        is_open = "history" in path[1:-1] or path[-1:] == ["shedding_cost"]
        if section == "portfolio" and len(path) > 1 and not is_open:
            found.append((path[0], path[-1], value))
    return (
        sorted(found, key=lambda entry: entry[:2]) == _PORTFOLIO
        and config["horizon"]["step_hours"] == 1
        and config["uncertainty"]["price"] is None
        and config["sddp"]["risk"]["cvar_weight"] == 0
    )
