# A remote site whose grid and diesel together cannot carry the load through a calm.
#   derscen backtest configs/weak_grid.yaml
#   derscen report configs/weak_grid.yaml
# The wind is synthetic. Add --wind FILE for your own.
name: weak_grid
currency: GBP
horizon: {periods: 36, step_hours: 1.0}
operation: {control: follow, replan_hours: 24, fit_days: 28}

portfolio:
  grid: {import_limit_kw: 200, import_price: 0.15}
  demand: {load_kw: 400, shedding_cost: 6.0}
  storage:
    battery: {max_kwh: 2 MWh, initial_kwh: 1 MWh, power_kw: 500, round_trip_efficiency: 0.9}
  generators:
    diesel: {max_kw: 100, cost: 0.40}
  wind:
    turbine:
      capacity_kw: 1 MW
      history: {file: ../data/synthetic_wind.csv}

backtest: {start: 2019-02-18, end: 2019-03-10}
