# The larger benchmark: 24 periods, 5 batteries, 3 flexible loads and 50 outcomes. The assets are made up.
# benchmarks/problems.py adds the wind model.
seed: 1
horizon: {periods: 24}
portfolio:
  grid:
    import_limit_kw: 1500
    export_limit_kw: 100
    export_price: 0.03
    import_price: [0.10, 0.09, 0.08, 0.08, 0.09, 0.11, 0.15, 0.20, 0.22, 0.19, 0.16, 0.15,
                   0.14, 0.14, 0.15, 0.18, 0.25, 0.31, 0.29, 0.22, 0.17, 0.14, 0.12, 0.11]
  demand: {load_kw: 350}
  storage:
    a: {min_kwh: 35, max_kwh: 280, initial_kwh: 105, power_kw: 80, retention_per_hour: 0.987, charge_efficiency: 0.98, discharge_efficiency: 0.94}
    b: {min_kwh: 40, max_kwh: 305, initial_kwh: 195, power_kw: 130, retention_per_hour: 0.930, charge_efficiency: 0.97, discharge_efficiency: 0.86}
    c: {min_kwh: 40, max_kwh: 270, initial_kwh: 185, power_kw: 110, retention_per_hour: 0.951, charge_efficiency: 0.91, discharge_efficiency: 0.85}
    d: {min_kwh: 15, max_kwh: 315, initial_kwh: 165, power_kw: 115, retention_per_hour: 0.957, charge_efficiency: 0.99, discharge_efficiency: 0.99}
    e: {min_kwh: 35, max_kwh: 315, initial_kwh: 170, power_kw: 105, retention_per_hour: 0.939, charge_efficiency: 0.96, discharge_efficiency: 0.93}
  flexible_loads:
    f: {baseline_kw: 120, shift_limit: 0.17}
    g: {baseline_kw: 100, shift_limit: 0.28}
    h: {baseline_kw: 80, shift_limit: 0.38}
  generators:
    micro: {max_kw: 100, cost: 1.0}
  wind:
    turbine: {capacity_kw: 1000}
uncertainty:
  policy_model: {kind: given, coefficients: [1], noise_kw: [0]}
starts: [0.35]
