// Lines, points and bars on two axes, as SVG.

import { figure, make } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [58, 22, 16, 38];

/** Round values that span these. A whole `step` is for exponents and counts. */
function ticks(values, whole) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low <= 1e-9 * Math.abs(high)) [low, high] = [low - 1, high + 1];
  const rough = Math.max((high - low) / 5, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/**
 * Points are [x, y, description], and are joined. `lines` are further lists of [x, y].
 * `bars` are [x, low, high, class, description], and `levels` are [name, y].
 * With `log`, y is plotted by its logarithm against a count.
 */
export function plot(holder, points, { name, across, log = false, markX, lines = [], bars = [], levels = [], height = 230 }) {
  const width = Math.max(holder.clientWidth, 280);
  const lift = (y) => (log ? Math.log10(Math.max(y, 1e-18)) : y);
  const all = [...points, ...lines.flat(), ...bars.flatMap(([x, low, high]) => [[x, low], [x, high]])];
  const xs = ticks(all.map(([x]) => x), log);
  const ys = ticks([...all, ...levels].map(([, y]) => lift(y)), log);
  const scale = (own, from, to) => (v) => from + ((to - from) * (v - own[0])) / (own.at(-1) - own[0]);
  const [X, Y] = [scale(xs, LEFT, width - RIGHT), scale(ys, height - BOTTOM, TOP)];
  const level = (y, kind) => make("line", { class: kind, x1: LEFT, x2: width - RIGHT, y1: y, y2: y });
  const text = (x, y, anchor, words) => make("text", { x, y, "text-anchor": anchor }, words);
  const joined = (own, kind) => make("polyline", { class: kind, points: own.map(([x, y]) => `${X(x)},${Y(lift(y))}`).join(" ") });
  const drawing = make(
    "svg",
    { class: "plot", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name },
    ys.map((y) => level(Y(y), "rule")),
    ys.map((y) => text(LEFT - 6, Y(y) + 4, "end", log ? `1e${y}` : figure(y, 0, 6))),
    xs.map((x) => text(X(x), height - BOTTOM + 16, "middle", figure(x, 0, 6))),
    text((LEFT + width) / 2, height - 3, "middle", across),
    markX != null && make("line", { class: "mark", x1: X(markX), x2: X(markX), y1: TOP, y2: Y(ys[0]) }),
    lines.map((own) => joined(own, "thin")),
    joined(points),
    bars.map(([x, low, high, kind, said]) => make("line", { class: `bar ${kind}`, x1: X(x), x2: X(x), y1: Y(low), y2: Y(high) }, make("title", {}, said))),
    levels.flatMap(([words, y]) => [level(Y(lift(y)), "mark"), text(LEFT + 4, Y(lift(y)) - 4, "start", words)]),
    points.map(([x, y, said]) => make("circle", { cx: X(x), cy: Y(lift(y)), r: 2.5 }, make("title", {}, said))),
  );
  holder.replaceChildren(drawing);
}
