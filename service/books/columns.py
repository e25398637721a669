"""Decides what each column of a book gives: by the options, its layout, its name or its values."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.schema.errors import refusal
from pathprice.service.books.evidence import (
    Unread,
    field_by_values,
    holds,
    unit_fits,
    unread_column,
)
from pathprice.service.books.fields import (
    ALSO_FIGURES,
    DESCRIPTORS,
    FIELDS,
    INSTRUMENTS,
    MODELS,
    OF_THEIR_TYPE,
    TIMES,
)
from pathprice.service.books.headers import Meaning, meaning_of
from pathprice.service.books.phrases import symbol_terms
from pathprice.service.books.table import Table, file_fault, shown, tidied
from pathprice.service.books.titles import title_values
from pathprice.service.books.vocabulary import (
    FIGURES,
    LAYOUTS,
    NAMES,
    REMARKS,
    WORDS,
    Rank,
    mentions,
    squeezed,
)

SYMBOL, IGNORE = "symbol", "ignore"
MOST_WORDS = 1000  # a column with more distinct values holds names or numbers
_SAME_THING = {"expiry": "maturity", "volatility": "sigma"}
_WELL_KNOWN = [
    name
    for name, (field, rank) in NAMES.items()
    if rank <= Rank.USUAL_NAME or field in ALSO_FIGURES
]
_HOW = {
    Rank.OPTION: "an option",
    Rank.VALUES: "its values",
    Rank.DEFAULT: "an option",
    Rank.TITLE: "the file's title or name",
}


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """A source of one field: a column of the file, or a `constant` that serves all rows."""

    place: int | None
    title: str
    field: str
    rank: Rank
    unit: str = ""
    how: str = ""
    constant: Any = None

    def cell(self, row: list[Any]) -> Any:
        return self.constant if self.place is None else tidied(row[self.place])


class ColumnReading:
    """The columns that are read, in the order in which they count, and those that are not."""

    def __init__(
        self, table: Table, options: BookOptions, file_name: str = "", unused: Collection[str] = ()
    ) -> None:
        self.table, titles = table, {squeezed(title) for title in table.header}
        self.layout = next((layout for layout in LAYOUTS if layout.signs <= titles), None)
        self._mapped = self._mapped_places(options)
        self._fields_of_absent_types = OF_THEIR_TYPE - self._fields_of_its_types(options)
        self.unread: list[Unread] = []
        found = [column for place in range(len(table.header)) for column in self._columns_at(place)]
        found += self._constants(options, file_name)
        self.unread += [
            Unread(c.place, c.title, matters=False)
            for c in found
            if c.field in unused and c.place is not None
        ]
        found = [column for column in found if column.field not in unused]
        self.columns = self._counted(sorted(found, key=lambda column: column.rank))
        self.unread.sort()
        self._refuse_slips()

    def first(self, field: str) -> Column | None:
        return next((column for column in self.columns if column.field == field), None)

    def described(self) -> list[dict[str, str]]:
        """Says what each column was read as, and where the values for all rows came from."""
        entries: list[tuple[int, dict[str, str]]] = []
        for column in self.columns:
            read_as = f"{column.field} ({column.unit})" if column.unit else column.field
            entry = {"read_as": read_as, "by": column.how or _HOW.get(column.rank, "its name")}
            if column.place is None:
                entries.append((2**20, {"value": shown(column.constant)[:40]} | entry))
            else:
                entries.append((column.place, self._named(column.place) | entry))
        for unread in self.unread:
            warned = {"warning": "it may change the trade"} if unread.matters else {}
            entries.append((unread.place, self._named(unread.place) | warned))
        return [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]

    def _named(self, place: int) -> dict[str, str]:
        names = dict.fromkeys(self.table.letters(place, index) for index in (0, 1))
        return {"column": "/".join(names), "title": self.table.header[place][:40]}

    def _fields_of_its_types(self, options: BookOptions) -> set[str]:
        titles = [self._mapped.get(place, title) for place, title in enumerate(self.table.header)]
        cells = [[cell] for cell in options.given.values()]
        cells += [
            self.table.column(at)
            for at, title in enumerate(titles)
            if (m := meaning_of(title)) and m.field == "type"
        ]
        kinds = {WORDS["type"].get(squeezed(shown(cell))) for own in cells for cell in own}
        return {name for kind in kinds for name in INSTRUMENTS.get(kind or "", ())}

    def _mapped_places(self, options: BookOptions) -> dict[int, str]:
        """A column is named by its title, or else by its letter."""
        header, mapped = self.table.header, dict[int, str]()
        for title, meaning in options.mapped.items():
            places = [at for at, name in enumerate(header) if name.strip() == title]
            places = places or [at for at, name in enumerate(header) if _alike(name, title)]
            places = places or [at for at in range(len(header)) if self.table.letters(at) == title]
            if not places:
                titles = ", ".join(name[:40] for name in header if name)
                raise refusal(("query", "column"), f"{title[:40]!r} is none of the titles {titles}")
            mapped |= dict.fromkeys(places, meaning)
        return mapped

    def _columns_at(self, place: int) -> list[Column]:
        """An `id` column may hold symbols too, and so be read twice."""
        title, cells = self.table.header[place], self.table.column(place, MOST_WORDS)
        told = self._mapped.get(place) or (self.layout and self.layout.columns.get(squeezed(title)))
        if told and squeezed(told) == IGNORE:
            self.unread.append(Unread(place, title, matters=False))
            return []
        if told and place in self._mapped:
            return [_checked(place, title, _meaning_given("column", told))]
        if told and self.layout:
            meaning = _meaning_given("column", told)
            rank = Rank.LAST_RESORT if meaning.field in TIMES else Rank.DESK_NAME
            how = f"{self.layout.name}'s layout"
            return [Column(place, title, meaning.field, rank, meaning.unit, how)]

        named, texts = meaning_of(title), [shown(cell) for cell in cells]
        if named and not (holds(named, texts) and named.field not in self._fields_of_absent_types):
            named = None
        if named and named.field not in (*DESCRIPTORS, "quantity", "id"):
            return [_checked(place, title, named)]
        own = [_checked(place, title, named)] if named else []
        if not named and mentions(title, REMARKS):
            self.unread.append(Unread(place, title, matters=False))
        elif any(map(symbol_terms, texts)):
            return [Column(place, title, SYMBOL, Rank.VALUES), *(c for c in own if c.field == "id")]
        elif field := field_by_values(title, texts, named and named.field):
            return [
                Column(place, title, field, named.rank if named else Rank.VALUES, "", "its values")
            ]
        elif not named and (title or cells):
            self.unread.append(unread_column(place, title, texts))
        return own

    def _constants(self, options: BookOptions, file_name: str) -> list[Column]:
        constants = []
        for name, text in options.given.items():
            meaning = _meaning_given("set", name)
            if (value := tidied(text)) is None:
                raise refusal(("query", "set"), f"gives no value for {name}; write one after the =")
            constants.append(_checked(None, name, meaning, value))
        if today := options.valuation_date:
            name = "valuation_date"
            constants.append(Column(None, name, name, Rank.DEFAULT, constant=today))
        for label, cell in title_values(self.table, file_name).items():
            if found := meaning_of(label):
                constants.append(_checked(None, label, found._replace(rank=Rank.TITLE), cell))
        if self.layout:
            how = f"{self.layout.name}'s layout"
            constants += [
                Column(None, field, field, Rank.TITLE, "", how, value)
                for field, value in self.layout.values.items()
            ]
        return constants

    def _counted(self, columns: list[Column]) -> list[Column]:
        """Drops the sources that give way to others for the whole book."""
        kept: list[Column] = []
        has_a_date = any(column.field == "valuation_date" for column in columns)
        parameters = self._parameters(columns)
        for column in columns:
            same = {column.field, _SAME_THING.get(column.field)}
            same |= {SYMBOL} if column.field == "expiry" and has_a_date else set()
            rival = next((other for other in kept if other.field in same), None)
            gives_way = rival and (
                column.rank >= Rank.LAST_RESORT
                or column.field == "id"
                or (rival.rank == Rank.OPTION and rival.field == column.field != SYMBOL)
            )
            if not gives_way and (column.field not in ALSO_FIGURES or column.field in parameters):
                kept.append(column)
            elif column.place is not None:
                self.unread.append(Unread(column.place, column.title, matters=False))
        places = {column.place for column in kept}
        self.unread = [unread for unread in self.unread if unread.place not in places]
        return kept

    def _parameters(self, columns: list[Column]) -> set[str]:
        """Gives the parameters of the models that the book names."""
        cells = [
            cell
            for column in columns
            if column.field == "model"
            for cell in (
                [column.constant] if column.place is None else self.table.column(column.place)
            )
        ]
        models = {WORDS["model"].get(squeezed(shown(cell))) for cell in cells}
        return {name for model in models if model for name in MODELS[model]}

    def _refuse_slips(self) -> None:
        for place, title, *_ in self.unread:
            name = squeezed(title[:40])
            if len(title) <= 5 or name in FIGURES or meaning_of(title) or place in self._mapped:
                continue
            for close in get_close_matches(name, _WELL_KNOWN, 1, 0.88):
                if not self.first(field := NAMES[close][0]):
                    raise file_fault(
                        f'column {self.table.letters(place)} ("{title[:40]}") would not be read; '
                        f"name it {field}, or say what it is with the `column` option"
                    )


def _alike(one: str, other: str) -> bool:
    return bool(squeezed(one)) and squeezed(one) == squeezed(other)


def _meaning_given(option: str, text: str) -> Meaning:
    if squeezed(text) == SYMBOL and option == "column":
        return Meaning(SYMBOL, Rank.OPTION)
    if meaning := meaning_of(text):
        return meaning._replace(rank=Rank.OPTION)
    close = get_close_matches(text[:40].lower(), FIELDS, 1)
    advice = f"did you mean `{close[0]}`?" if close else "use one such as spot, rate or side"
    raise refusal(("query", option), f"{text[:40]!r} is no field; {advice}")


def _checked(place: int | None, title: str, meaning: Meaning, constant: Any = None) -> Column:
    field, rank, unit = meaning
    if field == "dividend" and unit in ("percent", "bp", "fraction"):
        field = "dividend_yield"
    if not unit_fits(field, unit):
        units = "days, weeks, months or years" if field in TIMES else "plain numbers, % or bp"
        raise file_fault(f'"{title[:40]}" has a unit that is not read; give it in {units}')
    return Column(place, title, field, rank, unit, constant=constant)
