# A home with solar panels and a battery, on a tariff that changes through the day.
#   derscen backtest configs/home.yaml      what would each controller have paid?
#   derscen report configs/home.yaml        the same, as one page
#   derscen decide configs/home.yaml --state configs/home_state.json      what to do now?
# The data is synthetic. Point each `file` at your own; `derscen inspect FILE` shows how it is read.
name: home
currency: GBP
horizon: {periods: 36, step_hours: 1.0, timezone: Europe/London}  # each plan looks 36 hours ahead
operation:
  control: follow  # decisions know only finished hours, and the battery follows the meter
  replan_hours: 24  # a plan a day,
  fit_days: 21  # from models of the last three weeks

portfolio:
  grid:
    import_limit_kw: 14
    export_limit_kw: 3.68
    import_price:
      timetable:
        - {from: "02:00", to: "05:00", value: 0.15}
        - {from: "16:00", to: "19:00", value: 0.36}
        - {value: 0.26}
    export_price: 0.05
  demand:
    history: {file: ../data/synthetic_home.csv}
  storage:
    battery: {max_kwh: 8, initial_kwh: 4, power_kw: 3, round_trip_efficiency: 0.9}
  solar:
    roof:
      capacity_kw: 4
      history: {file: ../data/synthetic_solar.csv}

backtest: {start: 2019-04-24, end: 2019-05-07}
