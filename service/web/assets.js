// The table of a trade's assets, with their quanto terms and their correlations.

import { button, make } from "./dom.js";
import { gathered } from "./editors.js";
import { scalar } from "./texts.js";

const BY_ASSET = [
  ["market", "spot", "spot"],
  ["market", "dividend_yield", "yield"],
  ["market", "foreign_rate", "foreign rate"],
  ["model", "volatility", "volatility"],
  ["instrument", "initial_levels", "initial level"],
  ["instrument", "weights", "weight"],
];
export const IN_THE_TABLE = [...BY_ASSET.map(([part, name]) => `${part}.${name}`), "market.quanto", "model.correlation"];

export const countOf = (request) => (Array.isArray(request.market?.spot) ? request.market.spot.length : 1);
export const nameOf = (names, k) => names?.[k] || `asset ${k + 1}`;

const named = (request, k) => make("span", { "data-asset": k }, nameOf(request.names, k));

/** Gives the request with only these of its assets. A place past the last makes a new one. */
export function withAssets(request, places) {
  const copy = structuredClone(request);
  for (const [part, name] of [...BY_ASSET, ["market", "quanto"], ["model", "surfaces"]]) {
    const given = copy[part]?.[name];
    const all = Array.isArray(given) ? given : name === "spot" || name === "initial_levels" ? [given] : null;
    if (all && given !== undefined) copy[part][name] = places.length > 1 || name === "surfaces" ? places.map((k) => all[k] ?? null) : all[places[0]];
  }
  if (places.length > 1) (copy.market ??= {}).spot ??= places.map(() => null);
  const matrix = copy.model.correlation;
  if (Array.isArray(matrix)) copy.model.correlation = places.map((i) => places.map((j) => matrix[i]?.[j] ?? (i === j ? 1 : null)));
  if (places.length === 1) delete copy.model.correlation;
  return { ...copy, names: places.map((k) => request.names?.[k] ?? "") };
}

/** `formOf(part, name)` gives a field's schema if it applies. `keep(places)` redraws with other assets. */
export function assetTables(editors, request, formOf, keep) {
  const places = [...Array(countOf(request)).keys()];
  const itemOf = (form) => editors.forms(form).find((own) => own.items).items;
  const entry = (given, k) => (Array.isArray(given) ? given[k] : given) ?? undefined;
  const names = places.map((k) => make("input", { "aria-label": `asset ${k + 1} name`, value: request.names?.[k], placeholder: `asset ${k + 1}` }));
  const columns = BY_ASSET.filter(([part, name]) => formOf(part, name)).map(([part, name, title]) => {
    const [given, form] = [request[part]?.[name], itemOf(formOf(part, name))];
    // A curve gets a cell of its own kind only if the request came with one.
    const formFor = (k) => (entry(given, k)?.times ? form : { type: "number" });
    const cells = places.map((k) => editors.any(formFor(k), entry(given, k), [part, name, k], false, `asset ${k + 1} ${title}`));
    return { part, name, title, cells, isList: name === "weights" || (Array.isArray(given) && places.length > 1) || (name === "spot" && places.length > 1) };
  });
  const drop = (k) => places.length > 1 && button("×", () => keep(places.toSpliced(k, 1)), { class: "drop", "aria-label": `Remove asset ${k + 1}` });
  const rows = places.map((k) => [names[k], ...columns.map(({ cells }) => cells[k].element), drop(k)]);
  const quanto = quantoTable(editors, request, places);
  const matrix = places.length > 1 && formOf("model", "correlation") ? correlations(request, places) : null;
  const add = button("Add an asset", () => keep([...places, places.length]), { class: "link", name: "add-asset" });
  const element = make("div", { class: "wide" }, entries(["name", ...columns.map(({ title }) => title), ""], rows), add, matrix?.element, quanto.element);

  element.addEventListener("input", () => {
    const typed = names.map((input) => input.value.trim());
    for (const label of element.querySelectorAll("[data-asset]")) label.textContent = nameOf(typed, Number(label.dataset.asset));
  });

  function readInto(found) {
    for (const { part, name, cells, isList } of columns) found[part][name] = joined(cells.map((cell) => cell.read()), isList);
    found.market.quanto = joined(quanto.read(), Array.isArray(request.market?.quanto));
    if (places.length > 1) found.market.spot ??= places.map(() => null);
    if (matrix) found.model.correlation = matrix.read();
    found.names = names.map((input) => input.value.trim());
  }
  return { element, readInto };
}

/** One value serves all the assets if they agree, unless it was given as a list. */
function joined(values, isList) {
  if (values.every((value) => value === undefined)) return undefined;
  return !isList && new Set(values.map((value) => JSON.stringify(value))).size === 1 ? values[0] : values.map((value) => value ?? null);
}

function entries(header, rows) {
  const head = make("tr", {}, header.map((name) => (name ? make("th", { scope: "col" }, name) : make("td", { class: "end" }))));
  const body = rows.map((row) => make("tr", {}, row.map((cell, k) => make("td", { class: header[k] ? null : "end" }, cell))));
  return make("table", { class: "entry" }, make("thead", {}, head), make("tbody", {}, body));
}

function quantoTable(editors, request, places) {
  const given = (k) => (Array.isArray(request.market?.quanto) ? request.market.quanto[k] : request.market?.quanto);
  const titles = { rate: "its currency's rate", fx_volatility: "FX volatility", correlation: "correlation with FX" };
  const cell = (k, name) => {
    const form = given(k)?.[name]?.times ? editors.schemas.Quanto.properties[name] : { type: "number" };
    return [name, editors.any(form, given(k)?.[name], ["market", "quanto", k, name], false, `asset ${k + 1} ${titles[name]}`)];
  };
  const rows = places.map((k) => Object.keys(titles).map((name) => cell(k, name)));
  const shown = entries(["asset", ...Object.values(titles)], rows.map((row, k) => [named(request, k), ...row.map(([, own]) => own.element)]));
  const element = make("details", { open: request.market?.quanto ? "" : null }, make("summary", {}, "Quanto terms, for an asset in another currency"), shown);
  return { element, read: () => rows.map(gathered) };
}

function correlations(request, places) {
  const given = request.model.correlation;
  const box = (i, j) => make("input", { name: `model.correlation.${i}.${j}`, "aria-label": `correlation of assets ${j + 1} and ${i + 1}`, value: Array.isArray(given) ? given[i]?.[j] : given });
  const boxes = places.map((i) => places.slice(0, i).map((j) => box(i, j)));
  const rows = places.slice(1).map((i) => [named(request, i), ...boxes[i]]);
  const element = entries(["correlation", ...places.slice(0, -1).map((k) => named(request, k))], rows);
  const at = (i, j) => (i === j ? 1 : i < j ? at(j, i) : boxes[i][j].value.trim() ? scalar(boxes[i][j].value.trim()) : null);
  const read = () => {
    const isOne = !Array.isArray(given) && new Set(boxes.flat().map((input) => input.value)).size === 1;
    return isOne ? at(1, 0) ?? undefined : places.map((i) => places.map((j) => at(i, j)));
  };
  return { element, read };
}
