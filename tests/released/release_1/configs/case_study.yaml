# The case study of Fatouros, Konstantelos, Papadaskalopoulos and Strbac: Tables I and II.
#   derscen run-all configs/case_study.yaml                  on the synthetic wind below
#   derscen run-all configs/case_study.yaml --wind FILE      on a Renewables.ninja download
name: case_study
seed: 2017
currency: GBP
horizon: {periods: 6, step_hours: 1.0}

portfolio:
  grid: {import_limit_kw: 400, export_limit_kw: 0, import_price: 0.15}
  demand: {load_kw: 200, shedding_cost: 6.0}  # the paper gives no shedding cost
  storage:
    battery: {min_kwh: 140, max_kwh: 700, initial_kwh: 350, power_kw: 280, retention_per_hour: 0.9}
  flexible_loads:
    flex: {baseline_kw: 200, shift_limit: 0.1}
  generators:
    micro: {max_kw: 100, cost: 1.0}
  wind:
    turbine:
      capacity_kw: 1000
      history: {file: ../../../../data/synthetic_wind.csv, start: 2019-01-01, end: 2019-01-31}

uncertainty:
  reference: {order: [5, 1, 2], paths: 2000}
  policy_model: {kind: ar, order: 1, outcomes: 100}

# The wind in period 1, as a share of capacity.
starts: [0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]

# Nodes in each period.
trees:
  C1: [1, 1, 1, 1, 1, 1]
  C2: [1, 2, 2, 2, 2, 2]
  C3: [1, 2, 4, 6, 8, 10]
  C4: [1, 2, 4, 8, 12, 16]
  C5: [1, 2, 4, 8, 16, 32]
  C6: [1, 3, 9, 27, 81, 243]

validation: {paths: 1000}
