// A result's price, and how it was reached.

import { explained, post } from "./api.js";
import { $, duration, figure, make, opened, say, small, spaced, table, withError } from "./dom.js";
import { plot } from "./plot.js";

const SIDE_SECONDS = 5; // for a ladder, and for each method in a comparison
const MOVES = Array.from({ length: 21 }, (_, i) => (i - 10) / 40);

export const list = (pairs) =>
  make("dl", {}, pairs.map(([name, ...value]) => make("div", {}, make("dt", {}, name), make("dd", {}, ...value))));

/** The price also stands beside its button, which is always in view. */
function headline(price, error) {
  $("#latest").textContent = withError(price, error);
  return make("p", { class: "price" }, figure(price, error), " ", make("small", {}, `± ${small(error)}`));
}

export function showProgress({ price, error, elapsed_ms }) {
  $("#quote").replaceChildren(headline(price, error), say("quiet", `Refining, ${duration(elapsed_ms)}…`));
}

export function showQuote({ price, error, method, device, timing, warnings }) {
  const { type, ...settings } = method;
  const verdict = error.tolerance_met ? ["good", "met"] : ["warn", "not met"];
  $("#quote").replaceChildren(
    headline(price, error.estimate),
    list([
      ["tolerance", `${small(error.tolerance)} `, make("span", { class: verdict[0] }, verdict[1])],
      ["error", error.confidence ? `statistical, ${100 * error.confidence}%` : error.kind],
      ["method", make("span", { title: JSON.stringify(settings) }, spaced(type))],
      ["device", make("span", { title: device.reason }, `${device.type.toUpperCase()}, ${device.name}`)],
      ["time", duration(timing.total_ms), timing.queue_ms >= 1 && `, ${duration(timing.queue_ms)} queued`],
    ]),
    ...warnings.map((warning) => say("warn", warning)),
  );
}

export function showConvergence(steps, result) {
  const holder = opened("convergence");
  const { estimate, tolerance, kind } = result.error;
  if (kind === "rounding") return holder.replaceChildren(say("quiet", "A closed form: nothing to refine."));
  const all = steps.at(-1)?.error === estimate ? steps : [...steps, { price: result.price, error: estimate }];
  // The first levels have no estimate of their own, but the last one bounds theirs.
  const bound = ({ price, error }) => Math.min(error, Math.abs(price - result.price) + estimate);
  const points = all.map((step, i) => [i + 1, bound(step), withError(step.price, bound(step))]);
  plot(holder, points, { name: "The error at each level", across: "error at each level", log: true, levels: [["tolerance", tolerance]] });
}

/** Gives the request as a scenario's trade. A picture needs few digits. */
export function asATrade({ greeks, greek_tolerance, time_limit, cash_flows, ...trade }, result) {
  return { ...trade, tolerance: Math.max(result.error.tolerance, 1e-3 * Math.abs(result.price)) };
}

/** A surface stays at its strikes, and a large move can give it arbitrage. The ladders then shrink. */
export async function laddered(trade, widest, time_limit, signal) {
  for (const share of [1, 0.25, 0.05]) {
    const ladders = Object.fromEntries(Object.entries(widest).map(([name, moves]) => [name, moves.map((move) => share * move)]));
    const [found] = (await post("v1/scenarios", { trades: [trade], ladders, time_limit }, signal)).trades;
    if (found.detail?.[0].type !== "arbitrage" || share < 0.1) return { ...found, ladders };
  }
}

export async function showLadder(request, result, signal) {
  const trade = asATrade(request, result);
  const spot = request.market?.spot;
  if (spot === undefined) return;
  const holder = opened("ladder");
  holder.replaceChildren(say("quiet", "Working…"));
  try {
    const { prices, errors, detail, tolerance_met, ladders } = await laddered(trade, { spot: MOVES }, SIDE_SECONDS, signal);
    if (detail) return holder.replaceChildren(say("warn", detail[0].msg));
    const [today, across] = Array.isArray(spot) ? [100, "all spots, % of today's"] : [spot, "spot"];
    const points = ladders.spot.map((move, i) => [today * (1 + move), prices[i], withError(prices[i], errors[i])]);
    plot(holder, points, { name: "Value against spot", across, markX: today });
    if (!tolerance_met) holder.append(say("warn", `Rough: off by up to ${small(Math.max(...errors))}.`));
  } catch (error) {
    if (!signal.aborted) holder.replaceChildren(say("fault", explained(error)));
  }
}

/** One after another, so that each one's time is its own. */
export async function showMethods(request, result, capabilities, signal) {
  const { greeks, ...same } = request;
  const fits = (entry) => entry.model === request.model.type && entry.instrument === request.instrument.type;
  const [holder, rows] = [opened("methods"), []];
  const header = ["method", "price", "error", "from the quote", "tolerance", "device", "time"];
  for (const { type } of capabilities.methods.filter((method) => method.prices.some(fits))) {
    const waiting = [spaced(type), make("td", { class: "quiet", colspan: 6 }, "Working…")];
    holder.replaceChildren(table(header, [...rows, waiting]));
    const fields = { method: type, tolerance: result.error.tolerance, time_limit: SIDE_SECONDS, statistics: false, cash_flows: false };
    try {
      const { price, error, device, timing } = await post("v1/price", { ...same, ...fields }, signal);
      const [gap, met] = [small(Math.abs(price - result.price)), error.tolerance_met ? "met" : "not met"];
      const figures = [figure(price, error.estimate), small(error.estimate), gap, met];
      rows.push([spaced(type), ...figures, device.name, duration(timing.total_ms)]);
    } catch (error) {
      if (signal.aborted) return;
      if (error.detail?.[0].type === "unsupported") continue;
      rows.push([spaced(type), make("td", { class: "fault", colspan: 6 }, explained(error))]);
    }
  }
  holder.replaceChildren(table(header, rows));
}
