# A home that has no data yet. Its readings and prices are posted to the service as they come.
#   derscen serve configs/new_home.yaml
# It runs on self-consumption until it has three days of readings, and then plans.
name: new_home
currency: GBP
horizon: {periods: 72, step_hours: 0.5, timezone: Europe/London}
operation: {control: follow, replan_hours: 6, fit_days: 28, refit_days: 7}

portfolio:
  grid:
    import_limit_kw: 14
    export_limit_kw: 3.68
    import_price: {posted: true}
    export_price: 0.05
  demand:
    history: {posted: true}
  storage:
    battery: {max_kwh: 8, initial_kwh: 4, power_kw: 3, round_trip_efficiency: 0.9}
  solar:
    roof:
      capacity_kw: 4
      history: {posted: true}
