# The paper's portfolio in operation: fitted on January to June, judged on July to December.
#   derscen backtest configs/operate.yaml      what would it have saved?
#   derscen report configs/operate.yaml        the same, as one page
# For live set-points, run fit-wind and train-sddp once, and then each hour:
#   derscen decide configs/operate.yaml --state configs/state.json
# The wind below is synthetic. Add --wind FILE for your own.
name: operate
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
      history: {file: ../data/synthetic_wind.csv, start: 2019-01-01, end: 2019-06-30}

uncertainty:
  # One regression for each quantile, so that the noise depends on the wind level.
  policy_model: {kind: quantile_ar, order: 2, outcomes: 50}

starts: [0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]

backtest: {start: 2019-07-01, end: 2019-12-31}
