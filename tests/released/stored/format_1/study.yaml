# The first release wrote study/ from this config, by fit-wind, build-trees, train-sddp, validate, backtest and
# sweep. Never write it again: add a migration instead. All the data is synthetic.
seed: 3
horizon: {periods: 3, start: 2019-01-08 00:00}
portfolio:
  grid: {import_limit_kw: 400, import_price: [0.10, 0.15, 0.25]}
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
      history: {file: ../../../../data/synthetic_wind.csv, start: 2019-01-01, end: 2019-01-07}
uncertainty:
  reference: {order: [1, 0, 0], paths: 20}
  policy_model: {kind: ar, order: 1, outcomes: 3}
starts: [0.1, 0.5]
trees: {single: [1, 1, 1], fan: [1, 2, 4]}
sddp: {stop: limit, max_iterations: 5, simulation_paths: 10}
validation: {paths: 10}
backtest: {start: 2019-01-08, end: 2019-01-09}
sweep: {portfolio.storage.battery.max_kwh: [400, 700]}
