// A priced book's rows and totals. Only one page of rows is ever drawn.

import { button, figure, make, say, spaced, table } from "./dom.js";

const [PAGE, MOST_GROUPS] = [100, 40];
const GREEKS = { delta: [1, "delta"], gamma: [1, "gamma"], vega: [0.01, "vega, a point"], theta: [1 / 365, "theta, a day"], rho: [1e-4, "rho, a bp"] };
const UNDERLYING = /^(underl|ticker|stock|asset|index|root|name|종목|기초자산)/i;
const money = (value) => value.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const brief = (value) => (Math.abs(value) < 1e6 ? figure(value, 0, 4) : value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 4 }));

/** `columns` says what each of the user's own was read as. */
export function blotter(header, rows, columns) {
  const added = (name) => Math.max(header.indexOf(name), header.indexOf(`pathprice_${name}`));
  const [first, value, problem, warnings] = ["price", "position_value", "problem", "warnings"].map(added);
  const placesOf = (fields) => fields.map((field) => header.indexOf(columns.find((entry) => entry.read_as?.split(" ")[0] === field)?.title)).filter((place) => place >= 0);
  const own = placesOf(placesOf(["id"]).length ? ["id", "type"] : ["type", "right", "strike", "expiry"]);
  const greeks = Object.keys(GREEKS).filter((name) => added(name) > first);
  const number = (place, written) => (row) => row[place].split("|").map((entry) => entry && written(Number(entry))).join(" | ");
  const named = (own.length ? own : [0]).map((place) => ({ title: header[place], place, shown: (row) => row[place] }));
  const figures = [
    { title: "position value", place: value, shown: number(value, money) },
    { title: "price", place: first, shown: number(first, (x) => figure(x, 0, 7)) },
    { title: "error", place: added("error"), shown: number(added("error"), (x) => x.toExponential(0)) },
    ...greeks.map((name) => ({ title: GREEKS[name][1], place: added(name), shown: number(added(name), (x) => figure(GREEKS[name][0] * x, 0, 3)) })),
  ];

  const filter = make("input", { type: "search", "aria-label": "Filter the rows", placeholder: "Filter the rows" });
  const usual = [header.slice(0, first).findIndex((title) => UNDERLYING.test(title)), ...placesOf(["spot"]), -1].find((place, k, all) => place >= 0 || k === all.length - 1);
  const groupBy = make("select", { "aria-label": "Totals by" }, ["nothing", ...header.slice(0, first)].map((title, k) => make("option", { value: k - 1, selected: k - 1 === usual ? "" : null }, `by ${title}`)));
  const [totals, page] = [make("div", { id: "totals" }), make("div", { id: "rows" })];
  let [kept, order, start, texts] = [[], { place: problem, sign: -1 }, 0, null];

  function select() {
    const sought = filter.value.trim().toLowerCase();
    if (sought) texts ??= rows.map((row) => [...row.slice(0, first), row[warnings], row[problem]].join("\n").toLowerCase());
    kept = sought ? rows.filter((_, k) => texts[k].includes(sought)) : rows;
    totals.replaceChildren(...totalsOf(kept, Number(groupBy.value), added, greeks));
    sort();
  }

  /** Failures come first, until a column is chosen. */
  function sort() {
    const keyOf = (text) => (order.place === problem ? Number(Boolean(text)) : text === "" || isNaN(text) ? text : Number(text));
    const keyed = kept.map((row) => [keyOf(row[order.place]), row]);
    keyed.sort(([a], [b]) => (typeof a === typeof b ? order.sign * ((a > b) - (a < b)) : typeof a === "number" ? -1 : 1));
    [kept, start] = [keyed.map(([, row]) => row), 0];
    draw();
  }

  function draw(focused) {
    const heading = ({ title, place }) =>
      button(title + (place === order.place ? (order.sign > 0 ? " ↑" : " ↓") : ""), () => {
        order = { place, sign: place === order.place ? -order.sign : 1 };
        sort();
        page.querySelector(`[data-place="${place}"]`).focus();
      }, { class: "link", "data-place": place });
    const lines = kept.slice(start, start + PAGE).flatMap((row) => [
      [...named.map(({ shown }) => shown(row)), ...(row[problem] ? [make("td", { class: "fault", colspan: figures.length }, row[problem])] : figures.map(({ shown }) => shown(row)))],
      ...(row[warnings] ? [[make("td", { class: "warn", colspan: named.length + figures.length }, row[warnings])]] : []),
    ]);
    const turn = (text, step) => button(text, () => ((start = Math.min(Math.max(start + step, 0), PAGE * Math.floor((kept.length - 1) / PAGE))), draw(text)), { name: text });
    const span = `Rows ${Math.min(start + 1, kept.length)} to ${Math.min(start + PAGE, kept.length)} of ${kept.length.toLocaleString("en-US")}. Prices and Greeks are for one unit.`;
    page.replaceChildren(table([...named, ...figures].map(heading), lines), make("div", { class: "actions" }, kept.length > PAGE && [turn("Previous", -PAGE), turn("Next", PAGE)], say("quiet", span)));
    if (focused) page.querySelector(`[name=${focused}]`).focus();
  }

  filter.addEventListener("input", select);
  groupBy.addEventListener("change", select);
  select();
  return [make("h2", {}, "Totals", groupBy), totals, make("h2", {}, "Rows", filter), page];
}

/** A Greek that a row has for several assets cannot be added to any one underlying's. */
function totalsOf(rows, by, added, greeks) {
  const [price, value, valueError] = ["price", "position_value", "position_error"].map(added);
  const [places, groups, whole] = [greeks.map(added), new Map(), Array(3 + greeks.length).fill(0)];
  let leftOut = 0;
  for (const row of rows) {
    if (row[value] === "") continue;
    const units = Number(row[price]) ? row[value] / row[price] : 0;
    const sizes = places.map((place) => (row[place] === "" ? NaN : units * row[place]));
    leftOut += sizes.some(isNaN);
    const terms = [1, Number(row[value]), Number(row[valueError]), ...sizes.map((size) => size || 0)];
    if (by >= 0 && !groups.has(row[by])) groups.set(row[by], whole.map(() => 0));
    for (const sums of by < 0 ? [whole] : [whole, groups.get(row[by])]) terms.forEach((term, k) => (sums[k] += term));
  }
  // Deltas and gammas of different underlyings have no sum.
  const line = (name, [count, sum, bound, ...sizes], isMixed) => [name, count.toLocaleString("en-US"), money(sum), bound.toExponential(0), ...sizes.map((size, k) => (isMixed && /delta|gamma/.test(greeks[k]) ? "" : brief(GREEKS[greeks[k]][0] * size)))];
  const largest = [...groups].sort(([, a], [, b]) => Math.abs(b[1]) - Math.abs(a[1])).slice(0, MOST_GROUPS);
  const lines = [line("All", whole, groups.size > 1), ...largest.map(([name, sums]) => line(name || "(blank)", sums))];
  return [
    table(["", "trades", "value", "error", ...greeks.map((name) => spaced(GREEKS[name][1]))], lines),
    ...(groups.size > MOST_GROUPS ? [say("quiet", `These are the ${MOST_GROUPS} largest of ${groups.size.toLocaleString("en-US")} groups.`)] : []),
    ...(leftOut ? [say("warn", `The totals leave out the Greeks that ${leftOut} of the rows lack, or have for several assets.`)] : []),
  ];
}
