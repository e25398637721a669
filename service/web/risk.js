// A result's Greeks in a desk's units, its gradient as pictures, and a grid of profit and loss.

import { explained } from "./api.js";
import { nameOf } from "./assets.js";
import { figure, make, opened, say, shaded, small, spaced, table } from "./dom.js";
import { laddered } from "./panels.js";

const UNITS = { vega: [0.01, "a point"], rho: [1e-4, "a basis point"], dividend_rho: [1e-4, "a basis point"], theta: [1 / 365, "a day"] };
// The gradient repeats these as they were sent.
const LABELS = ["type", "times", "time", "strikes", "asset", "valuation_date", "day_count", "underlying", "convention"];
const [MOST_STRIKES, MOST_TIMES] = [14, 7];
const [SPOTS, VOLATILITIES] = [[-0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2], [0.1, 0.05, 0, -0.05]];

const amount = (value, error, size = 1) => [figure(size * value, size * error, 6), " ", make("small", {}, `± ${small(size * error)}`)];
const titled = (title, ...content) => make("div", { class: "picture" }, make("h3", {}, title), ...content);
export const labelOf = (label) => (typeof label === "number" ? figure(label, 0, 4) : label.slice(0, 10));

export function showRisk({ gradient, ...greeks }, names) {
  const isOfPairs = (name) => Array.isArray(greeks[name].value[0]);
  const plain = Object.keys(greeks).filter((name) => !isOfPairs(name));
  const count = Math.max(1, ...plain.map((name) => greeks[name].value.length ?? 1));
  const rows = plain.map((name) => {
    const [{ value, error }, [size, unit] = []] = [greeks[name], UNITS[name]];
    const cells = Array.isArray(value) ? value.map((own, k) => amount(own, error[k], size)) : [make("td", { colspan: count }, amount(value, error, size))];
    return [unit ? `${spaced(name)}, ${unit}` : spaced(name), ...cells];
  });
  const header = ["", ...Array.from({ length: count }, (_, k) => (count > 1 ? nameOf(names, k) : names?.[0] || "value"))];
  const pairs = Object.keys(greeks).filter(isOfPairs).map((name) => byPair(name, greeks[name].value, greeks[name].error, names));
  if (plain.length || pairs.length) opened("greeks").replaceChildren(...[plain.length && table(header, rows), ...pairs].filter(Boolean));
  if (gradient) opened("gradient").replaceChildren(...pictures(gradient.value, gradient.error, [], names), say("quiet", "A dot is within its error of 0. Point at a cell to see its error."));
}

function byPair(name, values, errors, names) {
  const [size, title] = name === "correlation" ? [0.01, "correlation by pair, a point"] : [1, spaced(name)];
  const cell = (i, j) => (j > i || (i === j && size < 1) ? null : { value: size * values[i][j], error: size * errors[i][j] });
  const places = [...values.keys()];
  const [down, across] = size < 1 ? [places.slice(1), places.slice(0, -1)] : [places, places];
  return titled(title, shaded("", across.map((j) => nameOf(names, j)), down.map((i) => [nameOf(names, i), across.map((j) => cell(i, j))])));
}

/** Gives a picture for each curve, surface and matrix, and one table of all the plain numbers. */
function pictures(values, errors, path, names) {
  const [found, rest] = [[], []];
  const walk = (value, error, at) => {
    const title = at.slice(1).map((key) => (Number.isInteger(key) ? (at[1] === "dividends" ? key + 1 : nameOf(names, key)) : spaced(key))).join(", ");
    if (typeof value === "number") return rest.push([title, amount(value, error)]);
    if (!value || typeof value !== "object") return;
    if (at.at(-1) === "correlation") return found.push(byPair("correlation", value, error, names));
    if (value.implied_vols) found.push(bySurface(value, error, title));
    else if (value.times) return found.push(byTenor(value, error, title));
    for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      if (!LABELS.includes(key) && key !== "implied_vols") walk(value[key], error[key], [...at, key]);
    }
  };
  walk(values, errors, path);
  return [...found, titled("by each number, for a move of 1", table(["", "derivative"], rest))];
}

function byTenor(value, error, title) {
  const name = ["zero_rates", "implied", "instantaneous"].find((own) => value[own]);
  const [size, unit] = name === "zero_rates" ? UNITS.rho : UNITS.vega;
  const rows = value.times.map((time, k) => [labelOf(time), [{ value: size * value[name][k], error: size * error[name][k] }]]);
  return titled(`${title === "rate" ? "rho" : title} by tenor`, shaded("tenor", [unit], rows));
}

/** Neighbouring points of a large surface are added together. */
function bySurface(value, error, title) {
  const bands = (labels, most) => {
    const step = Math.ceil(labels.length / most);
    const firsts = Array.from({ length: Math.ceil(labels.length / step) }, (_, k) => k * step);
    return firsts.map((first) => [(step > 1 ? "≤ " : "") + labelOf(labels.slice(first, first + step).at(-1)), first, first + step]);
  };
  const times = bands(value.times, MOST_TIMES);
  const sum = (own, [, from, to], [, low, high]) => 0.01 * own.implied_vols.slice(from, to).flatMap((row) => row.slice(low, high)).reduce((a, b) => a + b);
  const rows = bands(value.strikes, MOST_STRIKES).map((band) => [band[0], times.map((time) => ({ value: sum(value, time, band), error: sum(error, time, band) }))]);
  return titled(`vega by strike and expiry, a point${title && `: ${title}`}`, shaded("strike", times.map(([name]) => name), rows));
}

export async function showProfits(trade, result, signal) {
  const holder = opened("profits");
  holder.replaceChildren(say("quiet", "Working…"));
  try {
    const { prices, errors, detail, ladders } = await laddered(trade, { spot: SPOTS, volatility: VOLATILITIES }, 20, signal);
    if (detail) return holder.replaceChildren(say("warn", detail[0].msg));
    const signed = (move, unit) => `${move > 0 ? "+" : ""}${figure(100 * move)}${unit}`;
    const cell = (k) => ({ value: prices[k] - result.price, error: errors[k] + result.error.estimate });
    const rows = ladders.volatility.map((move, i) => [signed(move, " points"), SPOTS.map((_, j) => cell(i * SPOTS.length + j))]);
    holder.replaceChildren(shaded("volatility \\ spot", ladders.spot.map((move) => signed(move, "%")), rows));
  } catch (error) {
    if (!signal.aborted) holder.replaceChildren(say("fault", explained(error)));
  }
}
