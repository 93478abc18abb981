# A 50 MW battery that trades at the real-time price, with the day-ahead price as its forecast.
#   derscen backtest configs/merchant.yaml
#   derscen report configs/merchant.yaml
# The prices are synthetic. Each hour's price counts as known when the hour begins.
name: merchant
currency: GBP
horizon: {periods: 36, step_hours: 1.0, timezone: Europe/London}
operation: {control: follow, replan_hours: 24, fit_days: 21}

portfolio:
  # The market price is added to the grid's prices, so these hold only fees.
  grid: {import_limit_kw: 50 MW, export_limit_kw: 50 MW, import_price: 0}
  storage:
    battery:
      {max_kwh: 100 MWh, initial_kwh: 50 MWh, power_kw: 50 MW,
       round_trip_efficiency: 0.88, wear_cost: 10 GBP/MWh}

uncertainty:
  price:
    kind: markov
    history: {file: ../data/synthetic_market.csv, column: real time}
    # A day's prices are known from 13:00 on the day before.
    forecast: {file: ../data/synthetic_market.csv, column: day ahead, published_at: "13:00"}

backtest: {start: 2019-05-20, end: 2019-06-09}
