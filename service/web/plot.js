// A line through points, as SVG.

import { figure, make } from "./dom.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [230, 58, 14, 16, 38];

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

/** Points are [x, y, description]. With `log`, y is plotted by its logarithm against a count. */
export function plot(holder, points, { name, across, log = false, markX, markY }) {
  const width = Math.max(holder.clientWidth, 280);
  const lift = (y) => (log ? Math.log10(Math.max(y, 1e-18)) : y);
  const xs = ticks(points.map(([x]) => x), log);
  const ys = ticks([...points.map(([, y]) => y), ...(markY ? [markY] : [])].map(lift), log);
  const scale = (all, from, to) => (v) => from + ((to - from) * (v - all[0])) / (all.at(-1) - all[0]);
  const [X, Y] = [scale(xs, LEFT, width - RIGHT), scale(ys, HEIGHT - BOTTOM, TOP)];
  const level = (y, kind) => make("line", { class: kind, x1: LEFT, x2: width - RIGHT, y1: y, y2: y });
  const text = (x, y, anchor, words) => make("text", { x, y, "text-anchor": anchor }, words);
  const drawing = make(
    "svg",
    { class: "plot", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": name },
    ys.map((y) => level(Y(y), "rule")),
    ys.map((y) => text(LEFT - 6, Y(y) + 4, "end", log ? `1e${y}` : figure(y, 0, 6))),
    xs.map((x) => text(X(x), HEIGHT - BOTTOM + 16, "middle", figure(x, 0, 6))),
    text((LEFT + width) / 2, HEIGHT - 3, "middle", across),
    markY && [level(Y(lift(markY)), "mark"), text(LEFT + 4, Y(lift(markY)) - 4, "start", "tolerance")],
    markX != null && make("line", { class: "mark", x1: X(markX), x2: X(markX), y1: TOP, y2: Y(ys[0]) }),
    make("polyline", { points: points.map(([x, y]) => `${X(x)},${Y(lift(y))}`).join(" ") }),
    points.map(([x, y, said]) => make("circle", { cx: X(x), cy: Y(lift(y)), r: 2.5 }, make("title", {}, said))),
  );
  holder.replaceChildren(drawing);
}
