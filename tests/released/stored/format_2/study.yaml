# The second release wrote study/ from this config. All the data is synthetic.
seed: 5
horizon: {periods: 4, start: 2019-01-08 06:00}
portfolio:
  grid:
    import_limit_kw: 420
    export_limit_kw: 60
    import_price: [0.11, 0.17, 0.29, 0.21]
    export_price: [0.031, 0.043, 0.057, 0.037]
    peak_charge: {price_per_kw: 0.07}
  demand: {load_kw: [210, 260, 310, 240], shedding_cost: 6.0}
  storage:
    battery:
      {min_kwh: 20, max_kwh: 300, initial_kwh: 120, power_kw: 90, retention_per_hour: 0.98,
       charge_efficiency: 0.94, discharge_efficiency: 0.91, wear_cost: 0.004}
  vehicles:
    van:
      {min_kwh: 5, max_kwh: 70, initial_kwh: 30, charge_kw: 22, charge_efficiency: 0.92,
       trips: [{leaves: "08:00", returns: "09:00", needs_kwh: 55, uses_kwh: 18}]}
  heat_pumps:
    hall:
      {max_kw: 25, cop: 3, loss_kw_per_c: 1.6, capacity_kwh_per_c: 30, min_c: 19, max_c: 22, initial_c: 20,
       outdoor_c: [2, 3, 4, 6]}
  flexible_loads:
    pumps: {baseline_kw: [60, 80, 70, 50], shift_limit: 0.3}
  generators:
    micro: {max_kw: 80, cost: 0.33}
  wind:
    turbine:
      capacity_kw: 300
      history: {file: ../../../../data/synthetic_wind.csv, start: 2019-01-01, end: 2019-01-07}
uncertainty:
  reference: {order: [2, 0, 0], paths: 20}
  policy_model: {kind: ar, order: 2, outcomes: 3}
  price:
    kind: given
    offsets: [-0.03, 0.0, 0.16]
    initial_state: 1
    transition: [[0.6, 0.4, 0.0], [0.25, 0.55, 0.2], [0.1, 0.5, 0.4]]
starts: [0.3]
trees: {single: [1, 1, 1, 1], fan: [1, 2, 3, 4]}
sddp: {stop: limit, max_iterations: 5, simulation_paths: 10}
validation: {paths: 10}
backtest: {start: 2019-01-08 06:00, end: 2019-01-08 18:00}
