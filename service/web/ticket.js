// The ticket: the fields that apply to one trade, from the service's own schema.

import { IN_THE_TABLE, assetTables, countOf, withAssets } from "./assets.js";
import { button, make, say, select, spaced } from "./dom.js";
import { Editors, gathered } from "./editors.js";

const PARTS = { instrument: "Instrument", market: "Market", model: "Model", method: "Method" };
const ON_SEVERAL = ["basket", "autocallable", "script", "term_sheet"];
const OF_PAIRS = ["cross_gamma", "correlation"];
const SELDOM = /^(dividends|quanto|day_count|history|state|payment_lag|maturity_coupon|knocked_in|touched|past_fixings|elapsed|running_\w+|greek_tolerance|device|id|statistics)$/;
const MOST_SHOWN = 150; // points of a surface

const today = () => new Date().toLocaleDateString("sv");

/** Tells whether a field means anything beside the rest of the request. */
function applies(part, name, request) {
  const { instrument, market = {}, model } = request;
  const [underlying, isSeveral] = [market.underlying ?? "equity", countOf(request) > 1];
  if (part === "market" && /^(vasicek|cir)$/.test(model.type)) return /valuation_date|day_count/.test(name);
  if (part === "model" && model.type === "local_vol" && /^(times|strikes|implied_vols|surfaces)$/.test(name)) {
    return (name === "surfaces") === (isSeveral || Boolean(model.surfaces));
  }
  const rules = {
    dividend_yield: underlying === "equity",
    dividends: underlying === "equity",
    foreign_rate: underlying === "fx",
    quanto: /^(black_scholes|local_vol)$/.test(model.type),
    correlation: isSeveral,
    exercise_times: instrument.exercise === "bermudan",
    weights: instrument.combine === "sum" || instrument.weights != null,
    statistics: instrument.type === "autocallable",
    cash_flows: /^(script|term_sheet)$/.test(instrument.type),
  };
  return rules[name] ?? true;
}

export class Ticket {
  /** `sheets` is the library of term sheets, once the service has listed it. */
  sheets = {};

  constructor(holder, schemas, editAsScript) {
    Object.assign(this, { holder, editAsScript, editors: new Editors(schemas), root: schemas.PriceRequest.properties });
    holder.addEventListener("change", ({ target }) => {
      const redraws = /\.(type|sheet|exercise|underlying|combine)$/.test(target.name);
      if (redraws) this.#redraw(this.#adapted(this.read(), target.name), target.name);
    });
  }

  /** Beside a request's own fields, `names` names its assets. */
  fill(given) {
    const request = { market: {}, ...given, method: typeof given.method === "string" ? { type: given.method } : given.method ?? { type: "auto" } };
    request.market = { ...request.market, valuation_date: request.market.valuation_date ?? today() };
    const formOf = (part, name) => applies(part, name, request) && this.#schema(part, request).properties[name];
    const hasTable = ON_SEVERAL.includes(request.instrument.type) && /^(black_scholes|local_vol)$/.test(request.model.type);
    const keep = (places) => this.#redraw(withAssets(this.read(), places), "add-asset");
    this.assets = hasTable ? assetTables(this.editors, request, formOf, keep) : null;
    this.parts = Object.keys(PARTS).map((part) => [part, this.#fields(part, request)]);
    const own = Object.keys(this.root).filter((name) => !(name in PARTS) && name !== "greeks" && applies("", name, request));
    this.own = own.map((name) => [name, this.editors.field(this.root[name], request[name], [name]), request[name]]);
    this.own.unshift(["greeks", this.#greeks(request), true]);
    const groups = this.parts.map(([part, fields]) => group(PARTS[part], fields));
    if (this.assets) groups.splice(1, 0, make("fieldset", {}, make("legend", {}, "Assets"), this.assets.element));
    this.holder.replaceChildren(...groups, group("Accuracy and output", this.own));
  }

  /** The plain boxes of the trade and its market stay text, for the service to read as a book's cells. */
  read() {
    const request = { ...Object.fromEntries(this.parts.map(([part, fields]) => [part, gathered(fields) ?? {}])), ...gathered(this.own) };
    this.assets?.readInto(request);
    if (request.method.type === "auto") delete request.method;
    return JSON.parse(JSON.stringify(request));
  }

  /** Gives the fields that a book's column may be read as. */
  get fieldNames() {
    const forms = ["instrument", "market", "model"].flatMap((part) => this.editors.forms(this.root[part]));
    return [...new Set(["id", "quantity", "side", "multiplier", "model", ...forms.flatMap((form) => Object.keys(form.properties))])];
  }

  /** Puts each fault at its field, and gives back those that have none. */
  blame(faults) {
    for (const old of this.holder.querySelectorAll(".fault")) old.remove();
    for (const input of this.holder.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.removeAttribute("aria-describedby");
      input.mark?.();
    }
    const inputs = [...this.holder.querySelectorAll("[name]")];
    const rest = faults.filter(({ loc: [, ...path], msg }, index) => {
      const starts = path.map((_, k) => path.slice(0, path.length - k).join("."));
      const start = starts.find((own) => inputs.some(({ name }) => `${name}.`.startsWith(`${own}.`)));
      if (!start) return true;
      const input = inputs.find(({ name }) => `${name}.`.startsWith(`${start}.`));
      const within = path.slice(start.split(".").length).map((part) => (Number.isInteger(part) ? `entry ${part + 1}` : spaced(part)));
      const named = input.closest("table") && !within.length ? [spaced(path.findLast(isNaN))] : within;
      const place = input.closest(".rows, .script") ?? input.closest("table") ?? input;
      place.after(make("p", { class: "fault", id: `fault-${index}` }, named.length ? `${named.join(", ")}: ${msg}` : msg));
      input.setAttribute("aria-invalid", "true");
      input.setAttribute("aria-describedby", `fault-${index}`);
      input.closest("details")?.setAttribute("open", "");
      input.mark?.(Number(msg.match(/^line (\d+)/)?.[1]));
    });
    this.holder.querySelector("[aria-invalid]")?.focus();
    return rest;
  }

  #redraw(request, focused) {
    this.fill(request);
    [...this.holder.querySelectorAll("[name]")].find(({ name }) => name === focused)?.focus();
    this.holder.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** A new term sheet starts from its example, and an instrument of one asset keeps the first. */
  #adapted(request, changed) {
    const { type, sheet = "phoenix" } = request.instrument;
    if (type === "term_sheet" && changed.startsWith("instrument.")) {
      return { ...request, cash_flows: true, instrument: { type, sheet, ...this.sheets[sheet]?.example } };
    }
    return ON_SEVERAL.includes(type) || countOf(request) === 1 ? request : withAssets(request, [0]);
  }

  #kinds(part) {
    const form = this.root[part];
    return (form.anyOf?.at(-1) ?? form).discriminator?.mapping;
  }

  #schema(part, request) {
    const kinds = this.#kinds(part);
    return this.editors.forms(kinds ? { $ref: kinds[request[part].type] } : this.root[part])[0];
  }

  /** Gives [name, editor, value] for each field of a part. */
  #fields(part, request) {
    const [values, kinds] = [request[part], this.#kinds(part)];
    const { properties, required = [] } = this.#schema(part, request);
    const isShown = (name) => name !== "type" && applies(part, name, request) && !(this.assets && IN_THE_TABLE.includes(`${part}.${name}`));
    const names = Object.keys(properties).filter(isShown).sort((a, b) => required.includes(b) - required.includes(a));
    const fields = names.map((name) => [name, this.#editor(part, name, properties[name], values), values[name]]);
    if (values.type === "term_sheet") fields.push(["", { element: button("Edit its script", this.editAsScript, { class: "link wide" }), read() {} }]);
    if (!kinds) return fields;
    const type = select(Object.keys(kinds), values.type, { name: `${part}.type`, "aria-label": part });
    return [["type", { element: make("div", {}, make("div", { class: "name", "aria-hidden": "true" }, "type"), type), read: () => type.value }], ...fields];
  }

  #editor(part, name, form, values) {
    const sheet = values.type === "term_sheet" && this.sheets[values.sheet];
    if (sheet && (name === "terms" || name === "dates")) return this.#ofASheet(sheet, name, form, values[name]);
    if (values.implied_vols?.flat().length > MOST_SHOWN && part === "model" && name !== "correlation") {
      const said = `A surface of ${values.times.length} expiries and ${values.strikes.length} strikes.`;
      return { element: name === "times" ? say("quiet wide", said) : null, read: () => values[name] };
    }
    return this.editors.field(form, values[name], [part, name], { asText: part !== "method" });
  }

  #ofASheet(sheet, kind, form, values) {
    const parts = Object.entries(sheet[kind] ?? {}).map(([name, own]) => {
      const title = kind === "dates" ? `${spaced(name)} dates` : spaced(name);
      return [name, this.editors.field({ ...form.additionalProperties, default: own.default }, values?.[name], ["instrument", kind, name], { title, hint: own.means })];
    });
    const summary = kind === "terms" && say("quiet wide", sheet.summary);
    return { element: make("div", { class: "grid wide terms" }, summary, parts.map(([, part]) => part.element)), read: () => gathered(parts) };
  }

  #greeks(request) {
    const all = this.editors.forms(this.editors.forms(this.root.greeks)[0].items).flatMap((form) => form.enum ?? [form.const]);
    const offered = all.filter((name) => countOf(request) > 1 || !OF_PAIRS.includes(name));
    const boxes = offered.map((value) => make("input", { type: "checkbox", name: "greeks", value, checked: request.greeks?.includes(value) ? "" : null }));
    const read = () => boxes.filter((box) => box.checked).map((box) => box.value);
    const element = make("div", { class: "wide choices", role: "group", "aria-label": "Greeks" }, boxes.map((box) => make("label", {}, box, spaced(box.value))));
    return { element, read: () => (read().length ? read() : undefined) };
  }
}

/** The fields that few trades need are folded away while they are empty. */
function group(title, fields) {
  const isFolded = ([name, , value]) => SELDOM.test(name) && (value == null || value.length === 0);
  const grid = (some) => make("div", { class: "grid" }, some.map(([, own]) => own.element));
  const folded = fields.filter(isFolded);
  const more = folded.length > 0 && make("details", {}, make("summary", {}, `More: ${folded.map(([name]) => spaced(name)).join(", ")}`), grid(folded));
  return make("fieldset", {}, make("legend", {}, title), grid(fields.filter((field) => !isFolded(field))), more);
}
