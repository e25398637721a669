// What a note or a term sheet is expected to pay, and how it may end.

import { figure, make, opened, say, small, table, withError } from "./dom.js";
import { list } from "./panels.js";
import { plot } from "./plot.js";

const [PATHS, STEPS] = [5, 150];
const percent = (value) => `${(100 * value).toFixed(2)}%`;
const meter = (value) => make("meter", { value, "aria-hidden": "true" });

export function showNote({ times, redemption, knock_in, loss, expected_life }) {
  const rows = redemption.map(({ value, error }, i) => [`${times[i].toFixed(2)} years`, meter(value), percent(value), `± ${small(100 * error)}%`]);
  opened("note").replaceChildren(
    table(["observation", "", "probability", "error"], rows),
    list([
      ["knocks in", percent(knock_in.value)],
      ["loses", percent(loss.value)],
      ["expected life", `${expected_life.value.toFixed(2)} years`],
    ]),
  );
}

/** A date on which nothing is paid and nothing ends is left out. */
export function showCashFlows(flows) {
  const ending = (k) => Math.max(flows[k].stopped.value - (flows[k - 1]?.stopped.value ?? 0), 0);
  const rows = flows.flatMap(({ time, payment }, k) =>
    payment.value || ending(k) ? [[`${time.toFixed(2)} years`, withError(payment.value, payment.error), meter(ending(k)), percent(ending(k))]] : [],
  );
  opened("flows").replaceChildren(table(["date", "expected payment", "", "chance of ending early"], rows));
}

/** Gives each level by name, as a percentage of today's spot or of the initial level. */
function levelsOf({ instrument, market }) {
  if (instrument.type === "autocallable") {
    const { observations, knock_in } = instrument;
    const barriers = observations.barriers ?? observations.map(({ barrier }) => barrier);
    return [["first barrier", barriers[0]], ["last barrier", barriers.at(-1)], ["knock-in", knock_in?.level]].map(([name, level]) => [name, 100 * level]);
  }
  const spot = [market.spot].flat()[0];
  const named = Object.entries(instrument.terms ?? {}).filter(([name]) => /level|trigger|knock|barrier|strike|lower|upper/.test(name));
  return named.map(([name, levels]) => [name, [levels].flat()[0]]).map(([name, level]) => [name, (100 * level) / (level <= 3 && spot > 10 ? 1 : spot)]);
}

/** The paths are for the eye only: driftless and lognormal, for the first asset. */
export function showPaths(request, years) {
  const { model, market, instrument } = request;
  const given = [model.volatility].flat()[0];
  const volatility = typeof given === "number" ? given : 0.2;
  const [spot, initial] = [market.spot, instrument.initial_levels ?? instrument.terms?.initial ?? market.spot].map((own) => [own].flat()[0]);
  const normal = () => Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  const deviation = volatility * Math.sqrt(years / STEPS);
  const lines = Array.from({ length: PATHS }, () => {
    let level = (100 * spot) / initial;
    return Array.from({ length: STEPS + 1 }, (_, k) => [(years * k) / STEPS, k ? (level *= Math.exp(deviation * (normal() - deviation / 2))) : level]);
  });
  const holder = opened("paths");
  const levels = levelsOf(request).filter(([, level], k, all) => level > 0 && all.findIndex(([, other]) => other === level) === k);
  plot(holder, [], { name: "Sample paths against the levels", across: "years", lines, levels });
  holder.append(say("quiet", `Lognormal paths of the first asset at ${figure(100 * volatility)}% volatility, in % of its initial level. They take no part in the price.`));
}
