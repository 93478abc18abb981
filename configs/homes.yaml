# A fleet of twenty homes. This file describes one, and homes.csv says how each differs from it.
#   derscen backtest configs/homes.yaml     what does each home save, and how flexible is the fleet?
#   derscen report configs/homes.yaml       the same, as one page
#   derscen decide configs/homes.yaml --state configs/homes_state.json     export 20 kW at the least cost
# The data is synthetic.
name: homes
currency: GBP
horizon: {periods: 36, step_hours: 1.0, timezone: Europe/London}
operation: {control: follow, fit_days: 21}
sites: homes.csv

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
    history: {file: ../data/synthetic_homes.csv, column: home 1 (kW)}
  storage:
    battery: {max_kwh: 8, initial_kwh: 2, power_kw: 3, round_trip_efficiency: 0.9}
  solar:
    roof:
      capacity_kw: 4
      history: {file: ../data/synthetic_solar.csv}

backtest: {start: 2019-04-24, end: 2019-05-07, methods: [sddp, rule]}
