# The first release wrote market/ from this config, by fit-wind and train-sddp. It has no wind, and synthetic
# series as profiles and as the history of its prices.
horizon: {periods: 3, start: 2019-05-01 16:00, timezone: Europe/London}
portfolio:
  grid: {import_limit_kw: 3000, export_limit_kw: 500, import_price: 0.04}
  demand:
    load_kw: {file: ../../../../data/synthetic_demand.csv}
  storage:
    depot: {max_kwh: 1000, initial_kwh: 500, power_kw: 300, charge_efficiency: 0.95, discharge_efficiency: 0.95}
uncertainty:
  reference: {paths: 10}
  price:
    kind: markov
    states: 2
    history: {file: ../../../../data/synthetic_prices.csv, start: 2019-04-20, end: 2019-04-30}
starts: [0]
sddp: {stop: limit, max_iterations: 5, simulation_paths: 10}
validation: {paths: 10}
