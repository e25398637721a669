"""Cuts the market and the model of some assets out of a portfolio's."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, TypeAlias

from pathprice.pricing.market.inputs import Market
from pathprice.pricing.requests.portfolios import NamedMarket
from pathprice.pricing.schema.errors import Location, refusal

BY_ASSET = {
    "market": ("spot", "dividend_yield", "foreign_rate", "quanto"),
    "model": ("volatility", "surfaces"),
}
Assets: TypeAlias = tuple[int, ...]


class Submarkets:
    def __init__(self, market: NamedMarket, model: Any) -> None:
        self.names, self.model = market.names or (), model
        self.market = Market(
            **{name: getattr(market, name) for name in market.model_fields_set - {"names"}}
        )
        self.count = len(market.spot) if isinstance(market.spot, tuple) else 1
        self._found: dict[Assets, dict[str, Any]] = {}
        self._check()

    def places(self, assets: Sequence[int | str] | None) -> Assets:
        places = tuple(self._place(asset, ("assets", i)) for i, asset in enumerate(assets or ()))
        if len(set(places)) < len(places):
            raise refusal(("assets",), "names one asset twice; list each once")
        return places or tuple(range(self.count))

    def of(self, assets: Assets) -> dict[str, Any]:
        """Gives the `market` and the `model` of these assets, in this order."""
        if assets not in self._found:
            self._found[assets] = {part: self._cut(part, assets) for part in BY_ASSET}
        return self._found[assets]

    def is_by_asset(self, part: str, name: str) -> bool:
        given = getattr(getattr(self, part), name, None)
        return self.count > 1 and name in BY_ASSET[part] and isinstance(given, tuple)

    def dividends_of(self, assets: Assets) -> list[int]:
        """Gives the places of these assets' cash dividends in the whole market's list."""
        return [k for k, own in enumerate(self.market.dividends) if (own.asset or 0) in assets]

    def _cut(self, part: str, assets: Assets) -> Any:
        whole = getattr(self, part)
        if self.count == 1:
            return whole
        fields = {name: getattr(whole, name) for name in whole.model_fields_set}
        for name in BY_ASSET[part]:
            if self.is_by_asset(part, name):
                own = tuple(fields[name][asset] for asset in assets)
                fields[name] = own if len(own) > 1 or name == "surfaces" else own[0]
        if isinstance(matrix := fields.get("correlation"), tuple):
            fields["correlation"] = tuple(tuple(matrix[i][j] for j in assets) for i in assets)
        if len(assets) == 1:
            fields.pop("correlation", None)
        if "dividends" in fields:
            paid = [fields["dividends"][k] for k in self.dividends_of(assets)]
            places = [assets.index(own.asset) if len(assets) > 1 else None for own in paid]
            fields["dividends"] = tuple(
                own.model_copy(update={"asset": place})
                for own, place in zip(paid, places, strict=True)
            )
        return type(whole)(**fields)

    def _place(self, asset: int | str, loc: Location) -> int:
        if isinstance(asset, int):
            if not 0 <= asset < self.count:
                raise refusal(loc, f"should be from 0 to {self.count - 1}, as market.spot is")
            return asset
        if asset not in self.names:
            close = get_close_matches(asset, self.names, 1)
            advice = f"did you mean {close[0]!r}?" if close else "add it there, or give its place"
            raise refusal(loc, f"{asset[:40]!r} is not in market.names; {advice}")
        return self.names.index(asset)

    def _check(self) -> None:
        """Refuses the faults of the whole that no part of it would show."""
        if self.names and (len(self.names) != self.count or len(set(self.names)) < self.count):
            message = f"should be {self.count} different names, one for each of market.spot"
            raise refusal(("market", "names"), message)
        if self.count == 1:
            return
        if not hasattr(self.model, "correlation"):
            message = "takes one asset only; for several use black_scholes or local_vol"
            raise refusal(("model", "type"), message, kind="unsupported")
        if self.model.type == "local_vol":
            self.model.each(self.count)
        if self.model.correlation is not None:
            self.model.matrix(self.count)
        for part, names in BY_ASSET.items():
            for name in (name for name in names if self.is_by_asset(part, name)):
                if len(getattr(getattr(self, part), name)) != self.count:
                    message = f"must have {self.count} entries, as market.spot has"
                    raise refusal((part, name), message)
        for k, own in enumerate(self.market.dividends):
            if own.asset is None or own.asset >= self.count:
                message = f"should say which asset pays it, from 0 to {self.count - 1}"
                raise refusal(("market", "dividends", k, "asset"), message)
