# The second release wrote site/ from this config. All the data is synthetic.
horizon: {periods: 12, step_hours: 2, timezone: Europe/London}
operation: {replan_hours: 12, fit_days: 7}
portfolio:
  grid:
    import_limit_kw: 14
    export_limit_kw: 3.68
    import_price:
      timetable:
        - {from: "02:00", to: "06:00", value: 0.15}
        - {from: "16:00", to: "20:00", value: 0.36}
        - {value: 0.26}
    export_price: 0.05
  demand:
    history: {file: ../../../../data/synthetic_home.csv}
  storage:
    battery: {max_kwh: 8, initial_kwh: 4, power_kw: 3, round_trip_efficiency: 0.9}
  solar:
    roof:
      capacity_kw: 4
      history: {file: ../../../../data/synthetic_solar.csv}
backtest: {start: 2019-04-24, end: 2019-04-26}
