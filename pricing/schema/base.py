"""Building blocks of the request: strict numbers, times and schedules."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from numbers import Integral
from typing import Annotated, Any, Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    ModelWrapValidatorHandler,
    Tag,
    ValidationError,
    model_validator,
)

from pathprice.pricing.schema.limits import MAX_AMOUNT, MAX_SCHEDULE, MAX_YEARS
from pathprice.pricing.schema.python_values import plain

_NAMED_ZONE = re.compile(r"(.{10,40}?\d) ?\[?([A-Z][A-Za-z_]+/[\w/+-]{2,40}|UTC|GMT)\]?")


class Frozen(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Request(Frozen):
    """From Python, a whole request may hold the values of NumPy, pandas and `decimal`."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_python_values(cls, given: Any, validated: ModelWrapValidatorHandler[Self]) -> Self:
        """Converts such values only if validation fails, as most requests are plain already."""
        try:
            return validated(given)
        except ValidationError:
            return validated(plain(given))


# Unions are told apart by the JSON shape of the value, so a fault is reported once, by the branch
# that was meant. Pydantic puts the branch's tag in the fault's location; `validation` removes it.
NUMBER, TEXT, LIST, OBJECT = SHAPES = ("<number>", "<text>", "<list>", "<object>")


def _shape(value: Any) -> str:
    if isinstance(value, (float, int)):
        return NUMBER
    if isinstance(value, str | date):
        return TEXT
    if isinstance(value, list | tuple | np.ndarray):
        return LIST
    return OBJECT if isinstance(value, Mapping | BaseModel) else NUMBER


def one_of(description: str) -> Discriminator:
    """Picks a union's branch by shape; any other shape is told what would do."""
    return Discriminator(
        _shape, custom_error_type="type_error", custom_error_message=f"should be {description}"
    )


def _moment(value: Any) -> date:
    """Reads a date, or a date with a clock time and perhaps a zone."""
    if isinstance(value, datetime):
        value = value.isoformat()  # a zone becomes its offset then, as it does in JSON
    elif isinstance(value, date):
        return value
    try:
        with suppress(ValueError):
            return date.fromisoformat(value)
        if not (named := _NAMED_ZONE.fullmatch(value)):
            return datetime.fromisoformat(value)
        moment = datetime.fromisoformat(named[1])
        moment = moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(named[2]))
        return datetime.fromisoformat(moment.isoformat())
    except (TypeError, ValueError, LookupError, OSError):
        raise ValueError(
            "should be an ISO date such as 2027-06-18 or 2027-06-18T16:00-04:00 "
            "(a year fraction goes without quotes)"
        ) from None


def _plain_integer(value: Any) -> Any:
    """Lets NumPy's integers and 1e6 through a strict check, but not True."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


WHOLE = BeforeValidator(_plain_integer)
Flag: TypeAlias = Annotated[bool, Field(strict=True)]
Amount: TypeAlias = Annotated[float, Field(strict=True, ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
NonNegative: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=MAX_AMOUNT)]
Positive: TypeAlias = Annotated[float, Field(strict=True, gt=0, le=MAX_AMOUNT)]
Years: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=MAX_YEARS)]
Date: TypeAlias = Annotated[date | datetime, BeforeValidator(_moment)]
Right: TypeAlias = Literal["call", "put"]

Time: TypeAlias = Annotated[
    Annotated[Years, Tag(NUMBER)] | Annotated[Date, Tag(TEXT)],
    one_of("a year fraction or an ISO date"),
]
_Count: TypeAlias = Annotated[int, Field(strict=True, ge=1, le=MAX_SCHEDULE), WHOLE, Tag(NUMBER)]
_Times: TypeAlias = Annotated[tuple[Time, ...], Field(max_length=MAX_SCHEDULE), Tag(LIST)]
_Name: TypeAlias = Annotated[str, Field(strict=True, max_length=40)]
Calendars: TypeAlias = Annotated[
    Annotated[_Name, Tag(TEXT)] | Annotated[tuple[_Name, ...], Field(max_length=20), Tag(LIST)],
    one_of("a calendar's name or a list of them"),
]


def _period(every: str) -> str:
    if not re.fullmatch(r"[1-9][0-9]{0,2}[DWMYdwmy]", every):
        raise ValueError('should be a count of days, weeks, months or years, such as "1D" or "6M"')
    return every


class DateRule(Frozen):
    """The dates after `start`, up to `end`. It needs the market's `valuation_date`."""

    calendar: Calendars | None = None
    """korea, new_york, london, tokyo, hong_kong, target, or an exchange's code. With several, a
    business day is one in all of them; with none, every day is."""
    every: Annotated[str, Field(strict=True), AfterValidator(_period)] = "1D"
    """Business days (D), weeks (W), months (M) or years (Y)."""
    start: Date | None = None
    """None means the valuation date."""
    end: Date | None = None
    """None means the expiry."""
    roll: (
        Literal["following", "modified_following", "preceding", "modified_preceding", "unadjusted"]
        | None
    ) = None
    """Where a date goes that is no business day; none means `modified_following`."""


_Rule: TypeAlias = Annotated[DateRule, Tag(OBJECT)]
Schedule: TypeAlias = Annotated[
    _Count | _Times | _Rule, one_of("a count, a list of times or a rule for dates")
]
Monitoring: TypeAlias = Annotated[
    _Count | _Times | _Rule | Annotated[Literal["continuous"], Tag(TEXT)],
    one_of('a count, a list of times, a rule for dates or "continuous"'),
]
EventDates: TypeAlias = Annotated[
    _Count | _Times | _Rule | Annotated[Literal["expiry"], Tag(TEXT)],
    one_of('a count, a list of times, a rule for dates or "expiry"'),
]
