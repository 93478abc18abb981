"""A kind of asset of your own: a pump that keeps a water tower between two volumes."""

import math

import derscen
from derscen import Asset, NonNegative, NumberProfile, Part, Period, Positive, PowerProfile, State


class WaterTower(Asset):
    pump_kw: PowerProfile
    lift_kwh_per_m3: Positive
    use_m3_per_hour: NumberProfile
    min_m3: NonNegative = 0.0
    max_m3: Positive
    initial_m3: NonNegative

    def build(self, period: Period) -> Part:
        if self.min_m3 > self.max_m3:
            raise ValueError("min_m3 is above max_m3. Swap them")
        pump_kw = period.variable(0, period.profile(self.pump_kw))
        before_m3 = period.variable(self.min_m3, self.max_m3)
        after_m3 = period.variable(-math.inf)  # its limits may be out of reach, so they are a `miss`
        use_m3_per_hour = period.varying(period.profile(self.use_m3_per_hour))
        period.require(
            after_m3 == before_m3 + (pump_kw / self.lift_kwh_per_m3 - use_m3_per_hour) * period.hours
        )
        return Part(
            supply_kw=-pump_kw,
            readings={"pump_kw": pump_kw},
            state=State(
                quantity="water_m3",
                unit="m³",
                incoming=before_m3,
                outgoing=after_m3,
                initial=self.initial_m3,
                kwh_per_unit=self.lift_kwh_per_m3,
                miss=period.miss(after_m3, self.min_m3, self.max_m3),
            ),
            passive_kw=use_m3_per_hour * self.lift_kwh_per_m3,  # replace the water as it is used
        )


derscen.register_kind("water_towers", WaterTower)

TOWER = {
    "pump_kw": "20 kW",
    "lift_kwh_per_m3": 0.5,
    "use_m3_per_hour": 10,
    "min_m3": 50,
    "max_m3": 250,
    "initial_m3": 50,
}
NIGHT_RATE = {"timetable": [{"from": "00:00", "to": "06:00", "value": 0.10}, {"value": 0.30}]}
SITE = {
    "horizon": {"periods": 24},
    "operation": {},
    "backtest": {"start": "2019-01-07", "end": "2019-01-08"},
    "portfolio": {
        "grid": {"import_limit_kw": 30, "import_price": NIGHT_RATE},
        "water_towers": {"hill": TOWER},
    },
}

if __name__ == "__main__":
    derscen.check_kind(WaterTower.model_validate(TOWER))
    study = derscen.Study(SITE)
    print(study.backtest().summary[["method", "cost"]].round(2).to_string(index=False))
    print(study.decide({"time": "2019-01-09T03:00Z", "water_m3": {"hill": 120}})["pump_kw"])
