"""The public engine, on problems whose optima are published among SDDP.jl's examples."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import derscen


def stage(limit, extra, outcomes, cost, constraints, **options):
    m = pyo.ConcreteModel()
    m.before, m.after, m.noise = pyo.Var(bounds=(0, limit)), pyo.Var(bounds=(0, limit)), pyo.Var()
    for name, top in extra.items():
        m.add_component(name, pyo.Var(bounds=(0, top)))
    m.rows = pyo.ConstraintList()
    for row in constraints(m):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(m))
    return derscen.StageModel(
        model=m, states=[(m.before, m.after)], noise=[m.noise], outcomes=outcomes, **options
    )


def hydro_thermal():
    def rows(m):
        return [m.after == m.before - m.hydro - m.spill + m.noise, m.hydro + m.thermal == 150]

    extra = dict.fromkeys(["hydro", "spill", "thermal"])
    return [
        stage(200, extra, [0, 50, 100], lambda m, c=price: c * m.thermal, rows) for price in (50, 100, 150)
    ], [200]


def stock():
    def rows(m):
        return [m.after == m.before - m.use + m.noise]

    inflows = np.linspace(0, 0.3, 10)
    return [
        stage(1, {"use": 0.5}, inflows, lambda m, t=t: (math.sin(3 * t) - 1) * m.use, rows)
        for t in range(1, 6)
    ], [0.5]


def air_conditioners():
    def rows(m):
        return [m.after == m.before + m.made + m.overtime - m.noise]

    def cost(m):
        return 100 * m.made + 300 * m.overtime + 50 * m.after

    demands = ([100], [100, 300], [100, 300])
    return [stage(100, {"made": 200, "overtime": None}, demand, cost, rows) for demand in demands], [0]


@pytest.mark.parametrize(
    ("build", "optimum"), [(hydro_thermal, 8333.3333), (stock, -1.47107), (air_conditioners, 62500)]
)
def test_textbook_optima(build, optimum):
    policy = derscen.train(*build())
    assert policy.stop_reason == "converged"
    assert optimum - 1e-3 * abs(optimum) <= policy.lower_bound <= optimum + 1e-5 * abs(optimum)
    costs = policy.simulate(3000, seed=1).costs
    assert costs.mean() == pytest.approx(optimum, abs=4 * costs.std() / math.sqrt(3000))


def test_simulated_variables_obey_the_model():
    first, second, _ = derscen.train(*hydro_thermal()).simulate(20).variables
    assert first["hydro"] + first["thermal"] == pytest.approx(150)
    assert second["before"] == pytest.approx(first["after"])


def buying(outcomes, **options):
    return stage(0, {"buy": None}, outcomes, lambda m: m.buy, lambda m: [m.buy >= m.noise], **options)


def test_carried_noise_is_autoregressive():
    stages = [buying([1, 3], carry=[[0.5]]) for _ in range(3)]
    assert derscen.train(stages, [0], initial_noise=[8]).lower_bound == pytest.approx(6 + 5 + 4.5)


def test_nested_cvar_by_hand():
    # Each stage: the mean is 2.5, and the worst 30% are 10 (a chance of 0.1) and 3 (0.2).
    stages = [buying([0, 3, 10], probabilities=[0.4, 0.5, 0.1]) for _ in range(2)]
    policy = derscen.train(stages, [0], derscen.Settings(risk=derscen.MeanCVaR(0.25, 0.3)))
    assert policy.lower_bound == pytest.approx(2 * (0.75 * 2.5 + 0.25 * 1.6 / 0.3))


def selling(stages=3, after_limit=None, before_limit=10, sense=pyo.minimize):
    """Buy up to 50 at 1 in each stage but the last, which sells the stock at 3."""
    built = []
    for number in range(1, stages + 1):
        m = pyo.ConcreteModel()
        m.before, m.after = pyo.Var(bounds=(0, before_limit)), pyo.Var(bounds=(0, after_limit))
        m.buy, m.sell = pyo.Var(bounds=(0, 50 * (number < stages))), pyo.Var(bounds=(0, None))
        m.stock = pyo.Constraint(expr=m.after == m.before + m.buy - m.sell)
        cost = m.buy - 3 * (number == stages) * m.sell
        m.objective = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
        built.append(derscen.StageModel(model=m, states=[(m.before, m.after)]))
    return built


@pytest.mark.parametrize("after_limit", [500, None])
def test_a_state_may_leave_the_bounds_that_it_declares(after_limit):
    assert derscen.train(selling(after_limit=after_limit), [0]).lower_bound == pytest.approx(-200)


def test_noise_may_leave_the_bounds_that_it_declares():
    stages = [stage(0, {}, [-7, -9], lambda m: m.noise, lambda m: []) for _ in range(3)]
    for each in stages:
        each.model.noise.bounds = 0, 1
    assert derscen.train(stages, [0]).lower_bound == pytest.approx(-24)


@pytest.mark.parametrize("before_limit", [None, 1e-3], ids=["none", "guessed"])
def test_a_missing_or_wrong_floor_asks_for_one(before_limit):
    stages = selling(before_limit=before_limit)
    for each in stages[:2]:
        each.model.buy.setub(5e6)
        each.model.least = pyo.Constraint(expr=each.model.buy >= 1)
    with pytest.raises(derscen.InputError, match="future_cost_floor"):
        derscen.train(stages, [0])
    assert derscen.train(stages, [0], future_cost_floor=-1e8).lower_bound == pytest.approx(-2e7)


@pytest.mark.parametrize("idle", ["bound", "penalty"])
@pytest.mark.parametrize(
    ("build", "optimum"), [(hydro_thermal, 8333.3333), (stock, -1.47107), (air_conditioners, 62500)]
)
def test_idle_huge_numbers_change_nothing(build, optimum, idle):
    stages, start = build()
    for m in (each.model for each in stages):
        m.unused = pyo.Var(range(20), bounds=(0, 1e12 if idle == "bound" else None))
        if idle == "penalty":
            m.cost.expr += 1e11 * sum(m.unused.values())
        for variable in m.component_data_objects(pyo.Var):
            if idle == "bound" and variable.ub is None:
                variable.setub(1e12)
    assert derscen.train(stages, start).lower_bound == pytest.approx(optimum, rel=5e-4)


def dry_years(periods):
    def rows(m):
        fuel = sum(getattr(m, name) for name in blocks)
        return [m.after == m.before + m.noise - m.hydro - m.spill, m.hydro + fuel == 150]

    def cost(m):
        return sum(1.2**k * getattr(m, name) for k, name in enumerate(blocks))

    blocks = {f"block{k}": 5 for k in range(30)}
    extra = {"hydro": None, "spill": None} | blocks
    return [stage(900, extra, [0, 100], cost, rows, probabilities=[0.05, 0.95]) for _ in range(periods)]


def nested_optimum(stages, start, weight, tail):
    """One Pyomo model with a copy of a stage's model at each node of the tree."""
    tree = pyo.ConcreteModel()
    tree.rows, tree.free, tree.excess = pyo.ConstraintList(), pyo.VarList(), pyo.VarList(bounds=(0, None))

    def risk_from(depth, state):
        if depth == len(stages):
            return 0
        level = tree.free.add()
        total = weight * level
        for outcome, chance in zip(stages[depth].outcomes, stages[depth].probabilities, strict=True):
            m, value, excess = stages[depth].model.clone(), tree.free.add(), tree.excess.add()
            tree.add_component(f"node{len(tree.free)}", m)
            m.cost.deactivate()
            m.noise.fix(outcome)
            tree.rows.add(m.before == state)
            tree.rows.add(value == m.cost.expr + risk_from(depth + 1, m.after))
            tree.rows.add(excess >= value - level)
            total += chance * ((1 - weight) * value + weight * excess / tail)
        return total

    tree.objective = pyo.Objective(expr=risk_from(0, start))
    pyo.SolverFactory("appsi_highs").solve(tree)
    return pyo.value(tree.objective)


def test_rare_outcomes_under_cvar_converge_to_the_nested_optimum(monkeypatch):
    settings, optimum = (
        derscen.Settings(risk=derscen.MeanCVaR(0.5, 0.05)),
        nested_optimum(dry_years(6), 200, 0.5, 0.05),
    )
    policy = derscen.train(dry_years(6), [200], settings)
    assert policy.stop_reason == "converged" and optimum * (1 - 5e-4) <= policy.lower_bound <= optimum + 1e-6

    monkeypatch.setattr("derscen.sddp.training.EXACT_CHECK_SCENARIOS", 1)
    sampled = derscen.train(dry_years(6), [200], settings)
    assert sampled.stop_reason == "stalled" and sampled.lower_bound == pytest.approx(optimum, rel=2e-3)


def test_maximising_gives_an_upper_bound_and_rewards():
    policy = derscen.train(selling(after_limit=80, sense=pyo.maximize), [0])
    assert policy.bound == pytest.approx(160) and policy.simulate(2).costs == pytest.approx([160, 160])
    assert (np.diff(policy.bounds) <= 0).all() and not hasattr(policy, "lower_bound")
    decision = policy.decide(1, [40])
    assert (decision.state, decision.objective, decision.future_objective) == ([80], -40, 240)
    unlimited = selling(before_limit=None, sense=pyo.maximize)
    assert derscen.train(unlimited, [0], future_reward_ceiling=1000).bound == pytest.approx(200)
    with pytest.raises(derscen.InputError, match="future_reward_ceiling"):
        derscen.train(unlimited, [0], future_cost_floor=-1000)


def market(price, demands, most=None):
    def rows(m):
        return [m.after == m.before + m.buy - m.noise]

    return stage(10, {"buy": most}, demands, lambda m: price * m.buy, rows)


def markov_market():
    first = derscen.MarkovStage(nodes=[market(2, [0]), market(3, [0], most=4)], transition=[0.5, 0.5])
    nodes = [market(1, [2, 4]), market(5, [6, 6]), market(4, [1, 1])]
    return [
        first,
        derscen.MarkovStage(nodes=nodes, transition=[[0.9, 0.1, 0], [0, 0.8, 0.2]]),
        market(9, [0]),
    ]


def test_markov_nodes_by_hand_and_after_saving(tmp_path):
    # At the cheap node a stored unit saves 1.4, so none is bought. At the dear one each of 4 saves 4 or more.
    trained = derscen.train(markov_market(), [0])
    assert trained.bound == pytest.approx(0.5 * (0.9 * 3 + 0.1 * 30) + 0.5 * (12 + 0.8 * 10))
    trained.save(tmp_path / "policy")
    loaded = derscen.TrainedPolicy.load(tmp_path / "policy")
    assert [path.name for path in tmp_path.iterdir()] == ["policy"]
    assert (loaded.bounds, loaded.stop_reason) == (trained.bounds, "converged")
    assert np.array_equal(loaded.simulate(50, seed=3).costs, trained.simulate(50, seed=3).costs)
    assert [loaded.decide(0, [0], [0], node).variables["buy"] for node in (0, 1)] == [0, 4]
    assert loaded.decide(1, [4], [6], node=1).objective == pytest.approx(10)
    for arguments, message in [
        ((3, [0]), "`stage`"),
        ((0, [0], [0]), "`node`"),
        ((2, [0, 1], [0]), "`state`"),
    ]:
        with pytest.raises(derscen.InputError, match=message):
            loaded.decide(*arguments)
    for content in (b"", b"text", (tmp_path / "policy").read_bytes()[:-40]):
        (tmp_path / "other").write_bytes(content)
        with pytest.raises(derscen.InputError, match="damaged"):
            derscen.TrainedPolicy.load(tmp_path / "other")


def test_a_shared_model_counts_as_it_was_for_each_stage():
    m = buying([1]).model
    m.price = pyo.Param(mutable=True, initialize=0)
    m.cost.expr, stages = m.price * m.buy, []
    for price in (1, 10, 100):
        m.price = price
        stages.append(
            derscen.StageModel(model=m, states=[(m.before, m.after)], noise=[m.noise], outcomes=[1])
        )
    assert derscen.train(stages, [0]).lower_bound == pytest.approx(111)
    m.price = 7
    with pytest.raises(derscen.InputError, match="share one Pyomo model"):
        derscen.train(stages, [0])
    assert derscen.train([stages[0]] * 3, [0]).lower_bound == pytest.approx(21)  # a change for all alike


def with_component(make):
    built = buying([1])
    built.model.pair = pyo.Var([0, 1], bounds=(0, 1))
    built.model.extra = make(built.model)
    return built


def piecewise(m):
    options = {"pw_pts": [0, 0.5, 1], "f_rule": [0, 1, 1.2], "pw_constr_type": "EQ", "pw_repn": "SOS2"}
    return pyo.Piecewise(m.pair[0], m.pair[1], **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stage(1, {}, [1], lambda m: m.after**2, lambda m: []), "not linear"),
        (lambda: buying([1, 2], probabilities=[0.5, 0.6]), "sum of 1"),
        (lambda: buying([[1, 2]]), "needs 1 values"),
        (lambda: buying([]), "no outcomes"),
        (lambda: buying([1], carry=[[0.5]]), "initial_noise"),
        (lambda: buying([1, math.nan]), "`outcomes` holds nan"),
        (lambda: buying([math.inf]), "`outcomes` holds inf"),
        (lambda: with_component(lambda m: pyo.SOSConstraint(var=m.pair, sos=1)), "extra is a SOSConstraint"),
        (lambda: with_component(piecewise), "extra is a Piecewise"),
        (lambda: with_component(lambda m: Disjunction(expr=[[m.buy >= 2], [m.buy >= 3]])), "is a Disjunct"),
        (lambda: with_component(lambda m: pyo.Var(within=pyo.Binary)), "extra is not continuous"),
        (lambda: with_component(lambda m: pyo.Var(bounds=(2, 1))), "extra must lie from 2 to 1"),
        (
            lambda: with_component(lambda m: pyo.Constraint(expr=1e16 * m.buy >= 1)),
            r"extra holds the number 1e\+16",
        ),
        (lambda: with_component(lambda m: pyo.Constraint(expr=math.nan * m.buy >= 1)), "extra"),
        (
            lambda: derscen.MarkovStage(nodes=[buying([1]), market(1, [1, 2])], transition=[1, 0]),
            "as many outcomes",
        ),
        (
            lambda: derscen.MarkovStage(nodes=[buying([1]), stock()[0][0]], transition=[1, 0]),
            "same variables",
        ),
        (lambda: derscen.MarkovStage(nodes=[buying([1])], transition=[[1], [1]]), "needs 1 rows"),
    ],
)
def test_bad_stage_models_are_explained(make, message):
    with pytest.raises(derscen.InputError, match=message):
        derscen.train([make()], [0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: derscen.train([buying([1])], [math.nan]), "initial_state holds nan"),
        (lambda: derscen.train([buying([1])], [0], initial_noise=[math.inf]), "initial_noise holds inf"),
        (
            lambda: derscen.train([buying([1])] * 2, [0], future_cost_floor=math.nan),
            "future_cost_floor holds nan",
        ),
        (lambda: derscen.train([selling()[0], selling(sense=pyo.maximize)[1]], [0]), "same sense"),
        (lambda: derscen.Settings(max_iterations=0), "max_iterations is 0"),
        (lambda: derscen.Settings(time_limit_seconds=math.nan), "time_limit_seconds"),
        (lambda: derscen.StalledAndChecked(window=0), "window"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(derscen.InputError, match=message):
        call()


def test_the_public_api_is_the_released_one():
    assert {name for name in derscen.__all__ if getattr(derscen, name)} >= {
        *("train", "StageModel", "Settings", "MeanCVaR", "PaperTest", "StalledAndChecked"),
        *("load_policy", "Policy", "DerscenError", "InputError", "SolverError"),
    }
