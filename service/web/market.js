// From a chain to a surface: its smiles beside their quotes, what was dropped, and its local volatility.

import { $, button, figure, make, say, shaded, table } from "./dom.js";
import { plot } from "./plot.js";
import { labelOf } from "./risk.js";
import { Upload } from "./upload.js";

const MOST_SAID = 10;

/** `uses` has a function for each thing that can be priced on the surface, by its button's text. */
export function setUpMarket(parameters, uses) {
  const upload = new Upload($("#market-view"), parameters, /greeks|format|separators|time_limit/, async (signal) => {
    const { surface, local, reading, problems, warnings } = await (await upload.send("v1/chain", signal)).json();
    const { market, model, quotes, share_inside } = surface;
    const used = quotes.filter((quote) => !quote.dropped).length;
    const inside = share_inside == null ? "" : `, ${(100 * share_inside).toFixed(1)}% inside their bid and ask`;
    const buttons = Object.entries(uses).map(([text, use]) => button(text, () => use({ market, model }, upload.file.name)));
    const smile = make("div", { id: "smile" });
    const expiries = make("select", { "aria-label": "expiry" }, surface.forwards.map(({ expiry }, k) => make("option", { value: k }, String(expiry).slice(0, 16).replace("T", " "))));
    const draw = () => showSmile(smile, surface, surface.forwards[expiries.value]);
    expiries.addEventListener("change", draw);
    upload.result.replaceChildren(
      make("div", { class: "actions" }, make("strong", { class: "good" }, `${used.toLocaleString("en-US")} quotes fitted${inside}`), buttons),
      say("quiet", `Read: ${reading.map(({ title, value, read_as }) => (value ? `${read_as} = ${value}` : `${title} → ${read_as}`)).join(", ")}`),
      ...problems.slice(0, MOST_SAID).map((text) => say("fault", text)),
      ...[...warnings.slice(0, MOST_SAID), ...surface.warnings].map((text) => say("warn", text)),
      make("h2", {}, "Smile", expiries),
      smile,
      make("h2", {}, "Dropped"),
      dropped(quotes),
      make("h2", {}, "Local volatility, %"),
      shaded("% of the spot \\ years", local.years.map(labelOf), local.spots.map((share, j) => [figure(100 * share), local.volatilities.map((row) => ({ value: 100 * row[j] }))]), ({ value }) => value.toFixed(1)),
    );
    draw();
  });
}

/** Shows the quotes that are out of the money. */
function showSmile(holder, { quotes }, { expiry, forward, discount }) {
  const isShown = (quote) => quote.expiry === expiry && quote.model_vol && (quote.right === "call") === quote.strike >= forward;
  const own = quotes.filter(isShown).sort((a, b) => a.strike - b.strike);
  if (!own.length) return holder.replaceChildren(say("quiet", "No quote of this expiry is out of the money."));
  const bars = own.filter((quote) => quote.implied_vol).map((quote) => {
    const ask = quote.ask_vol ?? quote.implied_vol;
    const kind = quote.dropped ? "dropped" : quote.inside === false ? "outside" : "inside";
    return [quote.strike, 100 * (quote.bid_vol || ask), 100 * ask, kind, `${quote.strike}: ${quote.dropped ?? kind}`];
  });
  const lines = [own.map((quote) => [quote.strike, 100 * quote.model_vol])];
  plot(holder, [], { name: "The smile against its bids and asks", across: "strike", lines, bars, markX: forward, height: 300 });
  holder.append(say("quiet", `Implied volatility in %. A bar runs from the bid to the ask: amber if the smile misses it, and grey if it was dropped. The forward is ${figure(forward, 0, 7)}, and the discount ${discount.toFixed(5)}.`));
}

function dropped(quotes) {
  const reasons = [...Map.groupBy(quotes.filter((quote) => quote.dropped), (quote) => quote.dropped)];
  return reasons.length ? table(["reason", "quotes"], reasons.map(([reason, some]) => [reason, some.length])) : say("quiet", "No quote was dropped.");
}
