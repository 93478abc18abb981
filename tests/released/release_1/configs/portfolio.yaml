# A day ahead for a mixed portfolio, with uncertain wind, sun, demand and prices.
#   derscen run-all configs/portfolio.yaml
#   derscen backtest configs/portfolio.yaml
# All the data below is synthetic. Point each `file` at your own; `derscen inspect FILE` shows how it is read.
name: portfolio
seed: 2019
currency: GBP

# `start` places the time-of-day profiles. It would also line up any profile given as a series.
horizon: {periods: 24, step_hours: 1.0, start: 2019-09-01 00:00}

portfolio:
  grid:
    import_limit_kw: 2500
    export_limit_kw: 600
    # The market price (uncertainty.price) is added to both, so these are only fees.
    import_price: 0.04
    export_price: -0.002

  demand:
    history: {file: ../../../../data/synthetic_demand.csv, start: 2019-04-08, end: 2019-08-31}
    shedding_cost: 6.0

  storage:
    depot:
      {min_kwh: 100, max_kwh: 1000, initial_kwh: 500, power_kw: 300,
       retention_per_hour: 0.999, charge_efficiency: 0.95, discharge_efficiency: 0.95}
    village:
      {min_kwh: 40, max_kwh: 400, initial_kwh: 200, power_kw: 200,
       retention_per_hour: 0.998, charge_efficiency: 0.92, discharge_efficiency: 0.92}

  flexible_loads:
    cold_store: {baseline_kw: 120, shift_limit: 0.3}
    pumps:  # a list gives one value for each period
      baseline_kw: [40, 40, 40, 40, 40, 60, 100, 120, 120, 100, 80, 80,
                    80, 80, 80, 80, 100, 120, 120, 100, 80, 60, 40, 40]
      shift_limit: 0.5

  generators:
    biogas: {max_kw: 150, cost: 0.11}

  # Each history is divided by its source's capacity, and scaled to capacity_kw.
  wind:
    hill:
      capacity_kw: 600
      history: {file: ../../../../data/synthetic_wind.csv, start: 2019-04-08, end: 2019-08-31}
    coast:
      capacity_kw: 400
      history: {file: ../../../../data/synthetic_wind_coast.csv, start: 2019-04-08, end: 2019-08-31}
  solar:
    roofs:
      capacity_kw: 500
      history: {file: ../../../../data/synthetic_solar.csv, start: 2019-04-08, end: 2019-08-31}

uncertainty:
  # The four histories are fitted together: a time-of-day profile each, and a VAR on the deviations.
  policy_model: {kind: ar, order: 2, outcomes: 16}
  reference: {paths: 1000}
  # A time-of-day profile, plus a Markov chain whose outer states are the spikes.
  price:
    kind: markov
    states: 5
    history: {file: ../../../../data/synthetic_prices.csv, start: 2019-04-08, end: 2019-08-31}

starts: [0.3]  # both wind assets in period 1, as a share of capacity

trees:
  single: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]
  branching: [1, 3, 6, 9, 12, 15, 18, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20]

sddp: {tolerance: 0.005}

validation: {paths: 200}

backtest: {start: 2019-09-01, end: 2019-09-14}
