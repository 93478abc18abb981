import pyomo.environ as pyo

import derscen


def stage(fuel_cost):
    m = pyo.ConcreteModel()
    m.before = pyo.Var(bounds=(0, 200))
    m.after = pyo.Var(bounds=(0, 200))
    m.inflow = pyo.Var()
    m.hydro = pyo.Var(within=pyo.NonNegativeReals)
    m.spill = pyo.Var(within=pyo.NonNegativeReals)
    m.thermal = pyo.Var(within=pyo.NonNegativeReals)
    m.water = pyo.Constraint(expr=m.after == m.before + m.inflow - m.hydro - m.spill)
    m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 150)
    m.cost = pyo.Objective(expr=fuel_cost * m.thermal)
    return derscen.StageModel(model=m, states=[(m.before, m.after)], noise=[m.inflow], outcomes=[0, 50, 100])


policy = derscen.train([stage(50), stage(100), stage(150)], initial_state=[200])
print(round(policy.lower_bound, 2))  # 8333.33

simulation = policy.simulate(paths=1000, seed=1)
print(simulation.costs.mean(), simulation.variables[0]["hydro"].mean())
