# An office that pays for each month's highest import, with a battery to shave it.
#   derscen backtest configs/office.yaml
#   derscen report configs/office.yaml
# The demand is synthetic. A peak charge is settled monthly, so only several months give an interval.
name: office
currency: GBP
horizon: {periods: 36, step_hours: 1.0, timezone: Europe/London}
operation: {control: follow, replan_hours: 24, fit_days: 21}

portfolio:
  grid:
    import_limit_kw: 300
    import_price:
      timetable:
        - {from: "00:00", to: "07:00", value: 0.17}
        - {value: 0.23}
    peak_charge: {price_per_kw: 15}
  demand:
    history: {file: ../data/synthetic_office.csv}
    shedding_cost: 100  # well above the peak charge, so that no plan shaves a peak by a power cut
  storage:
    battery: {max_kwh: 120, initial_kwh: 60, power_kw: 60, round_trip_efficiency: 0.9, wear_cost: 0.02}

backtest: {start: 2019-06-01, end: 2019-06-30}
