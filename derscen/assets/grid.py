"""The grid connection and its tariff: equation (10)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from derscen.arrays import Floats
from derscen.assets.kind import Asset, Expression, Meter, Part, Period, State
from derscen.clock import DAY_S, HOUR_S, Clock, from_local_s
from derscen.schema.profiles import PowerProfile, PriceProfile
from derscen.schema.section import Section
from derscen.schema.timetable import Span, touched_periods
from derscen.schema.values import NonNegative, one_or_several

MOVEMENT_WEIGHT = 0.25  # keeps equal prices from giving import and export at once
MOST_PEAK_CHARGES, MOST_SPANS = 12, 100


class PeakCharge(Section):
    price_per_kw: NonNegative = Field(
        description="The price of each kW of a calendar month's highest mean import in one period."
    )
    during: Annotated[Span | tuple[Span, ...] | None, one_or_several(Span, MOST_SPANS)] = Field(
        None,
        description="The times whose imports count, or a list of such times. By default all times count.",
    )
    free_kw: NonNegative = Field(0.0, description="The part of the peak that is not charged for.")

    @property
    def spans(self) -> tuple[Span, ...]:
        return (self.during,) if isinstance(self.during, Span) else self.during or ()


class Grid(Asset):
    import_limit_kw: PowerProfile = Field(description="The highest power that can be imported.")
    export_limit_kw: PowerProfile = Field(
        0.0, description="The highest power that can be exported. Nothing is exported unless this is set."
    )
    import_price: PriceProfile = Field(description="The price paid for imported energy. It may be negative.")
    export_price: PriceProfile | None = Field(
        None,
        description="The price earned for exported energy. By default it is the import price, and it may "
        "be higher than that.",
    )
    daily_charge: NonNegative = Field(
        0.0, description="The standing charge for each day, in the config's currency."
    )
    peak_charge: Annotated[
        PeakCharge | tuple[PeakCharge, ...] | None, one_or_several(PeakCharge, MOST_PEAK_CHARGES)
    ] = Field(
        None,
        description="A demand charge on each month's highest import, or a list of up to 12 such charges.",
    )

    @property
    def peak_charges(self) -> tuple[PeakCharge, ...]:
        return (self.peak_charge,) if isinstance(self.peak_charge, PeakCharge) else self.peak_charge or ()

    @property
    def follows_the_clock(self) -> bool:
        return self.peak_charge is not None

    def build(self, period: Period) -> Part:
        limit_kw = period.profile(self.import_limit_kw)
        bought, sold = period.variable(0, limit_kw), period.variable(0, period.profile(self.export_limit_kw))
        import_price = period.profile(self.import_price)
        export_price = import_price if self.export_price is None else period.profile(self.export_price)
        part = Part(
            supply_kw=bought - sold,
            readings={"import_kw": bought, "export_kw": sold},
            costs_per_hour={
                "import": period.varying(import_price) * bought,
                "export": -period.varying(export_price) * sold,
            },
            meter=Meter(import_kw=bought, export_kw=sold),
            exclusive=(bought, sold) if (export_price > import_price).any() else None,
            movement_kw=MOVEMENT_WEIGHT * sold,
        )
        if self.daily_charge:
            standing = period.varying(self.daily_charge / _day_lengths_hours(period.clock))
            part = replace(part, costs_per_hour={**part.costs_per_hour, "standing": standing})
        for number, charge in enumerate(self.peak_charges, 1):
            quantity = "peak_kw" if number == 1 else f"peak_{number}_kw"
            part = _with_peak(part, period, bought, float(limit_kw.max()), charge, quantity)
        return part


def _day_lengths_hours(clock: Clock) -> Floats:
    """The length of each period's local day, so that a day with a clock change pays for one day too."""
    days, places = np.unique(clock.local_s // DAY_S, return_inverse=True)
    edges_s = [
        [from_local_s((day + after) * DAY_S, clock.timezone) for day in days.tolist()] for after in (0, 1)
    ]
    return np.diff(edges_s, axis=0)[0, places] / HOUR_S


def _with_peak(
    part: Part, period: Period, bought: Expression, limit_kw: float, charge: PeakCharge, quantity: str
) -> Part:
    """Each rise of the month's peak is paid for as it happens. A month begins at the free allowance."""
    free_kw, begins_month = charge.free_kw, period.clock.begins_month
    before, after = period.variable(free_kw, max(limit_kw, free_kw)), period.variable(free_kw)
    rise, carried_kw = period.variable(), period.varying(1.0 - begins_month) * before
    period.require(after == carried_kw + period.varying(free_kw * begins_month) + rise)
    counts = period.varying(touched_periods(charge.spans, period.clock)) if charge.spans else 1
    period.require(after >= counts * bought)
    peak = State(
        quantity=quantity, unit="kW", incoming=before, outgoing=after, initial=free_kw, kwh_per_unit=0
    )
    cost = part.costs_per_hour.get("peak", 0) + charge.price_per_kw / period.hours * rise
    return replace(
        part,
        costs_per_hour={**part.costs_per_hour, "peak": cost},
        meter=part.meter and replace(part.meter, peak_rises_kw=[*part.meter.peak_rises_kw, rise]),
        states=[*part.states, peak],
        # Paying early for a peak that will come anyway is a tie, but no meter would record it.
        waste_kw=part.waste_kw + rise,
        movement_kw=part.movement_kw + rise,
    )
