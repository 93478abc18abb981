# Is a battery worth it for a home with solar panels, and which size?
#   derscen compare configs/sizing.yaml     each option's yearly saving, payback and net present value
#   derscen report configs/sizing.yaml      the same, as one page
# The data and the prices are synthetic. Point each `file` at your own, and put in your own quotes.
name: sizing
currency: GBP
horizon: {periods: 36, step_hours: 1.0, timezone: Europe/London}
operation: {control: follow, fit_days: 21}  # as a real inverter runs: the battery follows the meter

portfolio:
  grid:
    import_limit_kw: 14
    export_limit_kw: 3.68
    import_price:
      timetable:
        - {from: "00:00", to: "05:00", value: 0.09}
        - {value: 0.28}
    export_price: 0.05
    daily_charge: 0.5
  demand:
    history: {file: ../data/synthetic_home_year.csv, column: demand (kW)}
  storage:
    battery: {max_kwh: 5, initial_kwh: 1, power_kw: 3, round_trip_efficiency: 0.9}
  solar:
    roof:
      capacity_kw: 4
      history: {file: ../data/synthetic_home_year.csv, column: solar (kW), capacity: 4}

backtest: {start: 2019-01-22, end: 2019-12-30}

compare:
  years: 12
  discount_rate: 5%
  saving_loss_per_year: 2%
  options:  # the first is the reference
    no battery: {set: {portfolio.storage.battery: null}}
    2.5 kWh: {investment: 1900, set: {portfolio.storage.battery.max_kwh: 2.5}}
    5 kWh: {investment: 2600, set: {portfolio.storage.battery.max_kwh: 5}}
    10 kWh: {investment: 4000, set: {portfolio.storage.battery.max_kwh: 10}}
    15 kWh: {investment: 5400, set: {portfolio.storage.battery.max_kwh: 15}}
