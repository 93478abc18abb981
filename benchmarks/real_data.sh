#!/usr/bin/env bash
# Redo the documented runs on real data:  benchmarks/real_data.sh DATA_FOLDER [study|lags|portfolio|sweep]...
# docs/reference/data-sources.md lists the files that the folder must hold. Results go to results/real/.
set -euo pipefail
data=$(cd "$1" && pwd)
shift
cd "$(dirname "$0")/.."
PATH="$PWD/.venv/bin:$PATH"
highlands="$data/ninja_wind_highlands_2019.csv"

# One worker, so that each method's time is that of a core which does nothing else.
study() {
  derscen run-all configs/case_study.yaml --wind "$highlands" --workers 1 --out results/real/case_study
}

# Several seeds, because a first decision can change within the training's tolerance.
lags() {
  for order in 1 2 3; do
    for seed in 1 2 3 4 5; do
      derscen run-all configs/case_study.yaml --wind "$highlands" --workers 1 --set "seed=$seed" \
        --set "uncertainty.policy_model.order=$order" --out "results/real/ar$order-$seed"
    done
  done
}

portfolio() {
  local window="start: 2019-04-08, end: 2019-08-31" # the prices begin on 8 April
  local demand="file: '$data/neso_demand_2019.csv', column: ND, unit: MW, scale: 0.00003"
  local prices="file: '$data/elexon_prices_2019_2023.csv', column: System Buy Price"
  for command in run-all report; do
    derscen "$command" configs/portfolio.yaml --out results/real/portfolio \
      --set "portfolio.wind.hill.history.file=$highlands" \
      --set "portfolio.wind.coast.history.file=$data/ninja_wind_angus_2019.csv" \
      --set "portfolio.solar.roofs.history.file=$data/ninja_pv_highlands_2019.csv" \
      --set "portfolio.demand.history={$demand, $window}" \
      --set "uncertainty.price.history={$prices, $window}"
  done
}

sweep() {
  derscen sweep configs/flexibility_sweep.yaml --wind "$highlands" --out results/real/sweep
}

for part in ${@:-study lags portfolio sweep}; do
  "$part"
done
