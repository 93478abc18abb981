"""The grid connection and its tariff: equation (10)."""

from dataclasses import replace

from pydantic import Field

from derscen.assets.kind import Asset, Expression, Meter, Part, Period, State
from derscen.schema.profiles import PowerProfile, PriceProfile
from derscen.schema.section import Section
from derscen.schema.values import NonNegative

MOVEMENT_WEIGHT = 0.25  # keeps equal prices from giving import and export at once


class PeakCharge(Section):
    price_per_kw: NonNegative = Field(
        description="The charge on each calendar month's highest import in one period."
    )


class Grid(Asset):
    import_limit_kw: PowerProfile = Field(description="The most that can be imported.")
    export_limit_kw: PowerProfile = Field(0.0, description="The most that can be exported.")
    import_price: PriceProfile = Field(description="The price paid per kWh imported.")
    export_price: PriceProfile | None = Field(
        None, description="The price earned per kWh exported; by default the import price."
    )
    peak_charge: PeakCharge | None = Field(None, description="A charge on the month's highest import.")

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
        if self.peak_charge is None:
            return part
        return _with_peak(part, period, bought, float(limit_kw.max()), self.peak_charge.price_per_kw)


def _with_peak(part: Part, period: Period, bought: Expression, limit_kw: float, price_per_kw: float) -> Part:
    """Each rise of the month's peak is paid for as it happens."""
    before, after, rise = period.variable(0, limit_kw), period.variable(), period.variable()
    period.require(after == period.varying(1.0 - period.clock.begins_month) * before + rise)
    period.require(after >= bought)
    return replace(
        part,
        costs_per_hour={**part.costs_per_hour, "peak": price_per_kw / period.hours * rise},
        meter=part.meter and replace(part.meter, peak_rises_kw=[rise]),
        state=State(
            quantity="peak_kw", unit="kW", incoming=before, outgoing=after, initial=0.0, kwh_per_unit=0
        ),
        # Paying early for a peak that will come anyway is a tie, but no meter would record it.
        waste_kw=rise,
        movement_kw=part.movement_kw + rise,
    )
