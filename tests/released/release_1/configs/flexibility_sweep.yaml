# What are a larger battery and a more flexible load worth to the paper's portfolio?
#   derscen sweep configs/flexibility_sweep.yaml
# The wind below is synthetic. Add --wind FILE for your own.
name: flexibility_sweep
seed: 2017
currency: GBP
horizon: {periods: 6, step_hours: 1.0}

portfolio:
  grid: {import_limit_kw: 400, export_limit_kw: 0, import_price: 0.15}
  demand: {load_kw: 200, shedding_cost: 6.0}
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
  policy_model: {kind: ar, order: 1, outcomes: 50}

starts: [0.1, 0.3, 0.5, 0.7, 0.9]

# Every combination is one case. All cases are judged on the same wind paths.
sweep:
  portfolio.storage.battery.max_kwh: [350, 500, 700, 900]
  portfolio.flexible_loads.flex.shift_limit: [0, 0.1, 0.3]
