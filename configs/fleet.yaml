# An aggregator's fleet, settled as one at the real-time price: batteries, vehicles, heating and a cold store.
#   derscen backtest configs/fleet.yaml
#   derscen report configs/fleet.yaml
# The prices, demand and temperature are synthetic.
name: fleet
currency: GBP
horizon: {periods: 36, step_hours: 1.0, timezone: Europe/London}
operation: {control: follow, replan_hours: 24, fit_days: 14}

portfolio:
  # The market price is added to the grid's prices, so these hold only fees.
  grid: {import_limit_kw: 250, export_limit_kw: 100, import_price: 0.06, export_price: 0}
  demand:
    load_kw: {file: ../data/synthetic_office.csv, scale: 0.5}  # taken as known in advance
  storage:
    depot: {max_kwh: 100, initial_kwh: 50, power_kw: 50, round_trip_efficiency: 0.9, wear_cost: 0.01}
    shop: {max_kwh: 30, initial_kwh: 15, power_kw: 10, round_trip_efficiency: 0.88, wear_cost: 0.02}
  vehicles:
    van:
      {max_kwh: 75, initial_kwh: 60, charge_kw: 11, charge_efficiency: 0.92,
       trips: [{leaves: "07:00", returns: "17:00", days: [mon, tue, wed, thu, fri], needs_kwh: 65, uses_kwh: 45}]}
    car:  # it can also feed the grid
      {min_kwh: 10, max_kwh: 60, initial_kwh: 40, charge_kw: 7, discharge_kw: 7,
       round_trip_efficiency: 0.85, wear_cost: 0.03,
       trips: [{leaves: "08:00", returns: "18:00", needs_kwh: 40, uses_kwh: 12}]}
  heat_pumps:
    hall:
      {max_kw: 15, cop: 3, loss_kw_per_c: 1.2, capacity_kwh_per_c: 40, min_c: 19, max_c: 22, initial_c: 20,
       outdoor_c: {file: ../data/synthetic_outdoor.csv}}
  flexible_loads:
    cold_store: {baseline_kw: 30, shift_limit: 0.3, recovery_hours: 24}

uncertainty:
  price:
    kind: markov
    states: 5  # bins of price. Left out, more are used, and a fleet takes longer to plan
    history: {file: ../data/synthetic_market.csv, column: real time}
    forecast: {file: ../data/synthetic_market.csv, column: day ahead, published_at: "13:00"}

backtest: {start: 2019-04-22, end: 2019-04-30}
