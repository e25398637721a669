"""A term sheet of the library, given by its name and its terms."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from difflib import get_close_matches
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field

from pathprice.pricing.instruments.library.sheets import NAMES, Sheet, sheet_named
from pathprice.pricing.instruments.option import OnSpots
from pathprice.pricing.instruments.script import EVENTS, History, Names, Script, ScriptEvent
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.schema.base import EventDates, Time
from pathprice.pricing.schema.errors import Location, RequestError, refusal
from pathprice.pricing.schema.limits import MAX_EVENTS, MAX_PERFORMANCE

Numbers = float | tuple[float, ...]
TERMS: Location = ("instrument", "terms")
DATES: Location = ("instrument", "dates")
AMOUNTS = ("notional", "initial", "fixings_a_year")
"""Where levels are shares of `initial`, only these terms can be large."""


def _in_the_library(name: str) -> str:
    if name not in NAMES:
        raise ValueError(f"is not in the library; use one of {', '.join(NAMES)}")
    return name


class TermSheet(OnSpots):
    """A script of the library. /v1/capabilities lists each one's terms and dates."""

    several_assets: ClassVar[bool] = True

    type: Literal["term_sheet"] = "term_sheet"
    sheet: Annotated[
        str, AfterValidator(_in_the_library), Field(json_schema_extra={"enum": [*NAMES]})
    ]
    expiry: Time
    terms: Names = Field(default_factory=dict)
    dates: Annotated[dict[str, EventDates], Field(max_length=MAX_EVENTS)] = Field(
        default_factory=dict
    )
    """The sheet's schedules, by name."""
    state: Names | None = None
    """A live trade's state today, where that differs from a new one's."""
    history: History | None = None
    """A live trade's past fixings, in place of `state`."""

    def last_time(self, clock: Clock) -> tuple[Time, Location]:
        return self.expiry, ("instrument", "expiry")

    def pinned(self, spots: tuple[float, ...]) -> Self:
        struck = {
            n: spots for n, form in sheet_named(self.sheet).terms.items() if form.default == "spot"
        }
        return self.model_copy(update={"terms": struck | self.terms})

    def script(self, clock: Clock, spots: tuple[float, ...]) -> Script:
        """Gives the library's script, with these terms and dates filled in."""
        sheet = sheet_named(self.sheet)
        if sheet.one_asset and len(spots) > 1:
            raise refusal(("market", "spot"), f"a {self.sheet} has one asset; give one spot")
        _check_names(self.terms, sheet.terms, TERMS)
        _check_names(self.dates, sheet.dates, DATES)
        _check_names(self.state or (), sheet.state, ("instrument", "state"))
        dates = {name: self._dates(sheet, name) for name in (*sheet.dates, "expiry")}
        counts, is_live = self._counted(sheet, dates, replace(clock, elapsed=0.0))
        terms = {name: self._term(sheet, name, counts, spots, is_live) for name in sheet.terms}
        if is_live and sheet.state and self.state is None and self.history is None:
            message = "is needed, as some dates are past; give their fixings, or today's `state`"
            raise refusal(("instrument", "history"), message, kind="missing")
        first = {
            n: terms[value] if isinstance(value, str) else value for n, value in sheet.state.items()
        }
        return Script.model_construct(
            expiry=self.expiry,
            terms=terms,
            state=first | (self.state or {}),
            events=tuple(
                ScriptEvent.model_construct(at=dates[e["at"]], do=e["do"]) for e in sheet.events
            ),
            history=self.history,
        )

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Program:
        script = self.script(clock, spots)
        try:
            program = script.resolve(clock, expiry, spots)
        except RequestError as error:
            faults = (
                f.model_copy(update={"loc": TERMS}) if f.loc[:2] == EVENTS else f
                for f in error.detail
            )
            raise RequestError(*faults) from None
        return replace(program, events=[replace(event, loc=TERMS) for event in program.events])

    def _dates(self, sheet: Sheet, name: str) -> EventDates:
        if name == "expiry" or name in self.dates:
            return self.dates.get(name, "expiry")
        if (default := sheet.dates[name].default) is None:
            raise refusal((*DATES, name), f"is required: {sheet.dates[name].means}", kind="missing")
        return self._dates(sheet, default)

    def _counted(
        self, sheet: Sheet, dates: dict[str, EventDates], clock: Clock
    ) -> tuple[dict[str, int], bool]:
        """Counts each schedule's dates, and tells whether any is past."""
        counts, is_live = {}, False
        for name, form in sheet.dates.items():
            loc, given = (*DATES, name), dates[name]
            schedule = (self.expiry,) if isinstance(given, str) else given
            ahead, behind = clock.schedule(schedule, loc), clock.behind(schedule, loc)
            counts[name], is_live = len(ahead) + behind, is_live or behind > 0
            if not counts[name]:
                raise refusal(loc, "is empty; give a count, a list of times or a rule")
            if form.once and (counts[name] > 1 or isinstance(given, int)):
                raise refusal(loc, "is one time; give it in a list, as [0.5]")
            if form.ends and clock.years(self.expiry, loc) not in ahead:
                raise refusal(loc, "must end on the expiry; add that date, or mend the expiry")
        return counts, is_live

    def _term(
        self,
        sheet: Sheet,
        name: str,
        counts: dict[str, int],
        spots: tuple[float, ...],
        is_live: bool,
    ) -> Numbers:
        form, loc = sheet.terms[name], (*TERMS, name)
        if name not in self.terms and (
            form.default is None or (form.default == "spot" and is_live)
        ):
            raise refusal(loc, f"is required: {form.means}", kind="missing")
        given = self.terms.get(
            name, spots if isinstance(form.default, str) else form.default or 0.0
        )
        values = given if isinstance(given, tuple) else (given,)
        wanted = counts[form.each] if form.each else len(spots) if form.default == "spot" else 1
        if len(values) not in (1, wanted):
            raise refusal(
                loc, f"has {len(values)} entries; give {' or '.join(map(str, {1, wanted}))}"
            )
        if form.among and values[0] not in form.among:
            raise refusal(loc, f"should be {form.means}")
        if (
            "initial" in sheet.terms
            and name not in AMOUNTS
            and max(map(abs, values)) > MAX_PERFORMANCE
        ):
            raise refusal(loc, f"is a fraction, and at most {MAX_PERFORMANCE}; 75% is 0.75")
        if name in AMOUNTS and min(values) <= 0:
            raise refusal(loc, "must be above 0")
        return values * (wanted // len(values)) if form.each or wanted > 1 else values[0]


def _check_names(given: Iterable[str], known: Collection[str], loc: Location) -> None:
    for name in given:
        if name not in known:
            close = get_close_matches(name[:64], known, n=1)
            advice = (
                f"did you mean `{close[0]}`?" if close else f"it has {', '.join(known) or 'none'}"
            )
            raise refusal((*loc, name[:40]), f"is not part of this term sheet; {advice}")
