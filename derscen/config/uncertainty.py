"""The models of wind, solar, demand and prices."""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, WrapValidator

from derscen.schema import limits
from derscen.schema.section import Problems, Section, rule
from derscen.schema.series import History
from derscen.schema.values import Count, NonNegative, Number, PathCount, Probabilities, Whole, Wholes, by_kind
from derscen.schema.wording import counted, shown


def _arima_order(value: Any, _validate: Any) -> Any:
    if value == "auto":
        return value
    order = TypeAdapter(Wholes).validate_python(value) if isinstance(value, list | tuple) else ()
    if len(order) != 3:
        found = f"a list of {len(order)}" if order else shown(value)
        raise ValueError(f"{found} is not an ARIMA order. Write [p, d, q], such as [5, 1, 2], or auto")
    if order[1] > 2:
        raise ValueError(f"d is {order[1]}. Difference at most 2 times")
    if max(order) > limits.ORDER:
        raise ValueError(f"{max(order)} lags are over the limit of {limits.ORDER}. Lower the order")
    return order


class Reference(Section):
    order: Annotated[tuple[int, int, int] | Literal["auto"], WrapValidator(_arima_order)] = Field(
        (5, 1, 2), description="The ARIMA order `[p, d, q]`, with d at most 2, or `auto` to search for one."
    )
    paths: PathCount = Field(2000, description="The number of training paths for each start.")


class FittedModel(Section):
    kind: Literal["ar", "quantile_ar"] = Field(
        "ar", description="A linear or a quantile autoregression, which is fitted to data."
    )
    order: Count = Field(1, le=limits.ORDER, description="The number of lags.")
    outcomes: Count = Field(
        100,
        le=limits.OUTCOMES,
        description="The number of equally likely outcomes in each period. It must exceed the number of "
        "uncertain series, if there are several.",
    )
    fit_to: Literal["reference", "history"] | None = Field(
        None,
        description="The data that the model is fitted to. By default it is `reference` for `ar` on one "
        "wind asset with no time of day, and otherwise `history`.",
    )
    time_of_day: bool | None = Field(
        None,
        description="Whether the model follows the time of day, which solar needs. By default it does, "
        "unless the only uncertain series is one wind asset.",
    )

    @property
    def lags(self) -> int:
        return self.order


class MarkovModel(Section):
    kind: Literal["markov"] = Field(
        description="A Markov chain on the net load, which is fitted to the histories. This needs "
        "`operation`."
    )
    levels: Count | None = Field(
        None,
        gt=1,
        le=limits.PRICE_STATES,
        description="The number of bins that the net load is divided into. By default it is chosen from "
        "the length of the history.",
    )

    @property
    def lags(self) -> int:
        """The latest value gives the level, and the one before it the trend."""
        return 2


class GivenModel(Section):
    kind: Literal["given"] = Field(
        description="An autoregression that you type in. It needs exactly one wind asset, no solar and no "
        "uncertain demand."
    )
    coefficients: tuple[Number, ...] = Field(
        min_length=1,
        max_length=limits.ORDER,
        description="One coefficient for each lag. The first multiplies the latest value.",
    )
    intercept_kw: Number = Field(0.0, description="The constant term.")
    noise_kw: tuple[Number, ...] = Field(
        min_length=1,
        max_length=limits.OUTCOMES,
        description="The outcomes of the noise, which are used exactly as given.",
    )
    probabilities: Probabilities | None = Field(
        None, description="The probability of each outcome. By default they are equal."
    )

    @property
    def lags(self) -> int:
        return len(self.coefficients)

    @rule
    def _each_outcome_has_a_probability(self) -> Problems:
        if self.probabilities is not None and len(self.probabilities) != len(self.noise_kw):
            yield (
                ("probabilities",),
                f"{counted(len(self.probabilities), 'value')} for {counted(len(self.noise_kw), 'outcome')}. "
                "Give one for each value of noise_kw",
            )

    @rule
    def _coefficients_are_not_split_decimals(self) -> Problems:
        whole = all(coefficient.is_integer() for coefficient in self.coefficients)
        if whole and len(self.coefficients) > 1 and abs(sum(self.coefficients)) >= 2:
            yield (
                ("coefficients",),
                f"whole numbers that sum to {sum(self.coefficients):g} would make the modelled wind grow "
                "without limit. Write decimals with a point: [0.8], not [0,8]",
            )


_IMPORT_FACTOR = Field(1.0, description="The factor on the market price in the import price.")
_EXPORT_FACTOR = Field(1.0, description="The factor on the market price in the export price.")


class GivenPrice(Section):
    kind: Literal["given"] = Field(description="A Markov chain that you type in.")
    offsets: tuple[Number, ...] = Field(
        min_length=1,
        max_length=limits.PRICE_STATES,
        description="The market price in each state, which is added to both grid prices.",
    )
    transition: tuple[Probabilities, ...] = Field(
        description="The transition matrix. Row i holds the probability of each next state after state i, "
        "and sums to 1."
    )
    initial_state: Whole = Field(0, description="The state in period 1, counted from 0.")
    import_factor: NonNegative = _IMPORT_FACTOR
    export_factor: NonNegative = _EXPORT_FACTOR

    @rule
    def _transition_is_square(self) -> Problems:
        states = len(self.offsets)
        fix = f"for {counted(states, 'state')}. Give one for each offset"
        if len(self.transition) != states:
            yield ("transition",), f"{counted(len(self.transition), 'row')} {fix}"
        for index, row in enumerate(self.transition):
            if len(row) != states:
                yield ("transition", index), f"{counted(len(row), 'value')} {fix}"

    @rule
    def _initial_state_exists(self) -> Problems:
        yield from _unknown_state(self.initial_state, len(self.offsets))


class MarkovPrice(Section):
    kind: Literal["markov"] = Field(
        description="A daily profile and a Markov chain, which are both fitted to the history."
    )
    history: History = Field(
        description="The recorded market price. It is added to both grid prices, so those should hold only "
        "fees and margins."
    )
    forecast: History | None = Field(
        None, description="Past and coming forecasts of the market price. This needs `operation`."
    )
    states: Count = Field(
        5,
        gt=1,
        le=25,
        description="The number of price states, from 2 to 25. With `operation`, the default is chosen "
        "from the length of the history.",
    )
    initial_state: Whole | None = Field(
        None, description="The state in period 1, counted from 0. By default it is the most common one."
    )
    import_factor: NonNegative = _IMPORT_FACTOR
    export_factor: NonNegative = _EXPORT_FACTOR

    @rule
    def _initial_state_exists(self) -> Problems:
        yield from _unknown_state(self.initial_state, self.states)


def _unknown_state(state: int | None, states: int) -> Problems:
    if state is not None and state >= states:
        yield ("initial_state",), f"there is no state {state}. Choose from 0 to {states - 1}"


class Uncertainty(Section):
    reference: Reference = Field(
        default_factory=Reference,
        description="The model from which the paper's study samples its training and validation paths.",
    )
    policy_model: Annotated[
        FittedModel | GivenModel | MarkovModel,
        by_kind(
            {"ar": FittedModel, "quantile_ar": FittedModel, "given": GivenModel, "markov": MarkovModel},
            default="ar",
        ),
    ] = Field(
        default_factory=FittedModel,
        description="The model of wind, solar and demand that SDDP trains on. If it is left out, it is "
        "`markov` with `operation`, and otherwise `ar`.",
    )
    price: Annotated[
        GivenPrice | MarkovPrice | None, by_kind({"given": GivenPrice, "markov": MarkovPrice})
    ] = Field(None, description="The model of an uncertain market price. Without one, prices count as known.")

    @property
    def price_factors(self) -> tuple[float, float]:
        """What a unit of the market price adds to the import price, and to the export price."""
        return (self.price.import_factor, self.price.export_factor) if self.price else (1.0, 1.0)

    @rule
    def _market_price_counts(self) -> Problems:
        if not any(self.price_factors):
            yield (
                ("price", "import_factor"),
                "both factors are 0, so the market price has no effect. Remove uncertainty.price",
            )
