// An editor for any value of the service's schema. Each is { element, read }, and none needs JSON.

import { button, make, select, spaced } from "./dom.js";
import { asACell, scalar, typed, written } from "./texts.js";

const SHAPE_NAMES = { RateCurve: "curve", VolatilityCurve: "curve", DateRule: "rule", ScheduledObservations: "by a rule", BusinessDays: "days" };
const isObject = (value) => value?.constructor === Object;

export class Editors {
  constructor(schemas) {
    this.schemas = schemas;
  }

  /** Gives the forms that a value may take, without null. */
  forms(form) {
    if (form.$ref) return this.forms(this.schemas[form.$ref.split("/").pop()]);
    const choices = form.anyOf ?? form.oneOf;
    return choices ? choices.flatMap((own) => this.forms(own)) : form.type === "null" ? [] : [form];
  }

  /** Gives an editor under its field's name. `asText` leaves the reading of a box to the service. */
  field(form, value, path, { asText = false, title = spaced(path.at(-1)), hint } = {}) {
    const own = this.any(form, value, path, asText, title);
    const holder = make("div", { class: own.isWide ? "wide" : null, title: form.description });
    holder.append(make("div", { class: "name" }, make("span", { "aria-hidden": "true" }, title), own.shape), own.element);
    if (hint) holder.append(make("small", {}, hint));
    return { element: holder, read: own.read };
  }

  /** Where a value has several shapes, as a rate is a number or a curve, `shape` chooses. */
  any(form, value, path, asText = false, title = spaced(path.at(-1))) {
    const shapes = this.#shapes(form);
    const fits = (shape) => (shape.kind === "text" ? !isObject(value) && !isObject(value?.[0]) : shape.kind === "rows" ? isObject(value?.[0]) : isObject(value));
    const start = shapes.find((shape) => value != null && fits(shape)) ?? shapes[0];
    const build = (shape, given) => this[shape.kind]({ ...shape, form, value: given, path, asText, title });
    let own = build(start, value);
    if (shapes.length === 1) return own;
    const element = make("div", { class: own.isWide ? "roomy" : null }, own.element);
    const shape = select(shapes.map(({ name }) => name), start.name, { class: "shape", "aria-label": `${title}, given as` });
    shape.addEventListener("change", () => {
      own = build(shapes.find(({ name }) => name === shape.value), undefined);
      element.replaceChildren(own.element);
      element.className = own.isWide ? "roomy" : "";
    });
    return { element, shape, read: () => own.read() };
  }

  #shapes(form) {
    const [plain, others] = [[], []];
    for (const own of this.forms(form)) {
      const items = own.items ? this.forms(own.items) : [];
      if (own.properties) others.push({ kind: own.properties.times && !own.properties.strikes ? "curve" : "object", own, name: SHAPE_NAMES[own.title] ?? "fields" });
      else if (own.additionalProperties) others.push({ kind: "map", own, name: "names" });
      else if (items.length && items.every((item) => item.properties)) others.push({ kind: "rows", own: items[0], name: "table" });
      else if (items[0]?.items) others.push({ kind: "matrix", own, name: "matrix" });
      else plain.push(own);
    }
    return plain.length ? [{ kind: "text", forms: plain, name: "plain" }, ...others.filter(({ kind }) => kind !== "matrix")] : others;
  }

  text({ forms, form, value, path, asText, title }) {
    const [first] = forms;
    const naming = { name: path.join("."), "aria-label": title };
    if (path.at(-1) === "do") return lines(value, naming);
    if (first.enum || first.type === "boolean") {
      const usual = String(form.default ?? (form.default === null ? "" : first.enum?.[0]));
      const element = select([...(usual ? [] : [""]), ...(first.enum ?? ["false", "true"])], String(value ?? usual), naming);
      const isUsual = () => element.value === usual && "default" in form;
      return { element, read: () => (isUsual() ? undefined : first.enum ? element.value : element.value === "true") };
    }
    const start = written(value);
    const isADate = forms.every((own) => own.format) && start.length <= 10;
    const element = make("input", { ...naming, type: isADate ? "date" : null, value: start, placeholder: written(form.default), spellcheck: false, autocapitalize: "off" });
    const read = () => {
      const text = element.value.trim();
      if (!text) return undefined;
      if (text === start) return value;
      return asText ? asACell(text) : typed(text, forms);
    };
    return { element, read, isWide: start.length > 22 };
  }

  object({ own, value, path }) {
    const parts = Object.entries(own.properties).map(([name, form]) => [name, this.field(form, value?.[name], [...path, name], { title: `${spaced(path.findLast(isNaN))} ${spaced(name)}` })]);
    return { element: make("div", { class: "grid nested" }, parts.map(([, part]) => part.element)), read: () => gathered(parts), isWide: true };
  }

  /** A curve is an object of lists, and is shown with a row for each time. */
  curve({ own, value, path, title }) {
    const names = Object.keys(own.properties);
    const itemOf = (name) => this.forms(own.properties[name])[0].items;
    const points = value?.times?.map((_, k) => Object.fromEntries(names.map((name) => [name, value[name]?.[k]])));
    const cells = (point, k) => names.map((name) => [name, this.any(itemOf(name), point?.[name], [...path, name, k], false, `${title}, ${spaced(name)} ${k + 1}`)]);
    const rows = growing(names.map(spaced), points ?? [{}, {}], cells, title);
    const read = () => {
      const found = rows.read();
      const lists = names.map((name) => [name, found.map((point) => point[name] ?? null)]);
      return found.length ? Object.fromEntries(lists.filter(([, list]) => list.some((entry) => entry !== null))) : undefined;
    };
    return { ...rows, read };
  }

  rows({ own, value, path, title }) {
    const names = Object.keys(own.properties);
    const isStacked = names.some((name) => name === "do" || name === "implied_vols");
    const cells = (row, k) =>
      names.map((name) => {
        const [form, where, said] = [own.properties[name], [...path, k, name], `${title.replace(/s$/, "")} ${k + 1} ${name}`];
        return [name, isStacked ? this.field(form, row?.[name], where, { title: said }) : this.any(form, row?.[name], where, false, said)];
      });
    const rows = growing(isStacked ? null : names.map(spaced), value?.length ? value : [{}], cells, title);
    return { ...rows, read: () => (rows.read().length ? rows.read() : undefined) };
  }

  map({ own, value, path, title }) {
    const cells = ({ name, entry }, k) => [
      ["name", this.any({ type: "string" }, name, [...path, `#${k}`], false, `${title} ${k + 1} name`)],
      ["entry", this.any(own.additionalProperties, entry, [...path, name ?? k], false, `${title} ${name ?? k + 1}`)],
    ];
    const given = Object.entries(value ?? {}).map(([name, entry]) => ({ name, entry }));
    const rows = growing(["name", "value"], given.length ? given : [{}], cells, title);
    const read = () => (rows.read().length ? Object.fromEntries(rows.read().map(({ name, entry }) => [name ?? "", entry ?? null])) : undefined);
    return { ...rows, read };
  }

  /** A line of text for each row, so that a spreadsheet's block can be pasted in. */
  matrix({ value, path, title }) {
    const element = make("textarea", { name: path.join("."), "aria-label": title, rows: Math.min(value?.length ?? 3, 8) + 1, placeholder: "A line for each time, with an entry for each strike" });
    element.value = (value ?? []).map((row) => row.join(" ")).join("\n");
    const read = () => element.value.split("\n").map((line) => line.trim()).filter(Boolean).map((line) => line.split(/\s+/).map(scalar));
    return { element, read: () => (read().length ? read() : undefined), isWide: true };
  }
}

export function gathered(parts) {
  const given = parts.map(([name, part]) => [name, part.read()]).filter(([, value]) => value !== undefined);
  return given.length ? Object.fromEntries(given) : undefined;
}

/** Rows that can be added and removed. Without a `header` each is a block. Empty ones are not read. */
function growing(header, values, cellsOf, title) {
  const [rows, body] = [[], make(header ? "tbody" : "div")];
  const fill = (all) => {
    rows.splice(0, Infinity, ...all.map(cellsOf));
    body.replaceChildren(...rows.map(shown));
  };
  const change = (edit) => {
    fill(edit(rows.map((cells) => gathered(cells) ?? {})));
    body.dispatchEvent(new Event("input", { bubbles: true }));
  };
  const shown = (cells, k) => {
    const drop = button("×", () => (change((all) => all.toSpliced(k, 1)), add.focus()), { class: "drop", "aria-label": `Remove ${title} ${k + 1}` });
    if (!header) return make("div", { class: "grid nested" }, cells.map(([, own]) => own.element), drop);
    return make("tr", {}, cells.map(([, own]) => make("td", {}, own.shape, own.element)), make("td", { class: "end" }, drop));
  };
  const add = button("Add a row", () => (change((all) => [...all, {}]), body.lastChild.querySelector("input").focus()), { class: "link", "aria-label": `Add to ${title}` });
  fill(values);
  const head = header && make("thead", {}, make("tr", {}, header.map((name) => make("th", { scope: "col" }, name)), make("td", { class: "end" })));
  const element = make("div", {}, header ? make("div", { class: "rows" }, make("table", { class: "entry" }, head, body)) : body, add);
  return { element, read: () => rows.map(gathered).filter(Boolean), isWide: true };
}

/** A script's lines, with their numbers beside them. `mark` shows a fault's line. */
function lines(value, naming) {
  const start = [value ?? ""].flat().join("\n");
  const [numbers, area] = [make("div", { class: "numbers", "aria-hidden": "true" }), make("textarea", { ...naming, wrap: "off", spellcheck: false })];
  area.mark = (line) => {
    const all = area.value.split("\n");
    area.rows = all.length + 1;
    numbers.replaceChildren(...all.map((_, k) => make("div", { class: k + 1 === line ? "marked" : null }, k + 1)));
    const before = all.slice(0, line - 1).join("\n").length + (line > 1);
    if (line) area.setSelectionRange(before, before + (all[line - 1] ?? "").length);
  };
  area.value = start;
  area.mark();
  area.addEventListener("input", () => area.mark());
  return { element: make("div", { class: "script" }, numbers, area), read: () => (area.value === start ? value : area.value), isWide: true };
}
