// The ticket: a form made from the service's own schema.

import { make, spaced } from "./dom.js";

const PARTS = { instrument: "Instrument", market: "Market", model: "Model", method: "Method" };
const ENTRY = /^([-+]?[\d.]+(e[-+]?\d+)?[%DWMY]?|\d{4}-\d\d-\d\d(T\S+)?)$/i;
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

export class Ticket {
  constructor(holder, schemas) {
    Object.assign(this, { holder, schemas, root: schemas.PriceRequest.properties });
  }

  fill(request) {
    const parts = Object.keys(PARTS).map((part) => this.#part(part, request[part] ?? {}));
    const own = Object.entries(this.root).filter(([name]) => !(name in PARTS));
    const fields = own.map(([name, form]) => this.#field([name], form, request[name]));
    this.holder.replaceChildren(...parts, group("Accuracy and output", fields));
  }

  /** The boxes of the trade and its market stay text, for the service to read as a book's cells. */
  read() {
    const request = {};
    for (const input of this.holder.querySelectorAll("[name]")) {
      const [part, name] = input.name.split(".");
      const value = parsed(input.value.trim(), name ?? part, name && part !== "method");
      if (value === undefined || input.value === input.dataset.usual) continue;
      if (name) (request[part] ??= {})[name] = value;
      else request[part] = value;
    }
    if (request.method.type === "auto") delete request.method;
    return request;
  }

  /** Puts each fault at its field, and gives back those that have none. */
  blame(faults) {
    for (const old of this.holder.querySelectorAll(".fault")) old.remove();
    for (const input of this.holder.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.removeAttribute("aria-describedby");
    }
    const rest = faults.filter(({ loc: [, ...path], msg }, index) => {
      const names = path.length > 1 ? [path.slice(0, 2).join(".")] : [path[0], `${path[0]}.type`];
      const input = names.map((name) => this.holder.closest("form").elements[name]).find(Boolean);
      if (!input) return true;
      const within = path.slice(2).map((part) => (Number.isInteger(part) ? `entry ${part + 1}` : part));
      const text = within.length ? `${within.join(", ")}: ${msg}` : msg;
      input.closest("div").append(make("p", { class: "fault", id: `fault-${index}` }, text));
      input.setAttribute("aria-invalid", "true");
      input.setAttribute("aria-describedby", `fault-${index}`);
    });
    this.holder.querySelector("[aria-invalid]")?.focus();
    return rest;
  }

  #resolved(form) {
    return form.$ref ? this.schemas[form.$ref.split("/").pop()] : form;
  }

  #part(part, values) {
    const form = this.root[part];
    const kinds = (form.anyOf?.at(-1) ?? form).discriminator?.mapping;
    const kind = values.type ?? "auto";
    const { properties, required = [] } = this.#resolved(kinds ? { $ref: kinds[kind] } : form);
    const names = Object.keys(properties).filter((name) => name !== "type");
    names.sort((a, b) => required.includes(b) - required.includes(a));
    const fields = names.map((name) => this.#field([part, name], properties[name], values[name]));
    if (kinds) fields.unshift(labelled([part, "type"], {}, select(Object.keys(kinds), kind)));
    const fieldset = group(PARTS[part], fields);
    fieldset.addEventListener("change", ({ target }) => {
      if (target.name !== `${part}.type`) return;
      const changed = this.#part(part, this.read()[part] ?? {});
      fieldset.replaceWith(changed);
      changed.querySelector("select").focus();
    });
    return fieldset;
  }

  #field(path, form, value) {
    const choices = form.type === "boolean" ? [false, true] : form.enum;
    if (choices) {
      const input = select(choices.map(String), String(value ?? form.default ?? choices[0]));
      input.dataset.usual = form.default ?? "";
      return labelled(path, form, input);
    }
    const text = written(value);
    const roomy = text.length > 24 || /^(observations|events|terms|dates|implied_vols|greeks)$/.test(path.at(-1));
    const nested = /[{[]/.test(text) || /^(observations|events)$/.test(path.at(-1));
    const input = nested ? make("textarea", { rows: text.split("\n").length }) : make("input");
    Object.assign(input, { value: text, spellcheck: false, placeholder: written(form.default) });
    input.setAttribute("autocapitalize", "off");
    const field = labelled(path, form, input);
    field.classList.toggle("wide", roomy);
    return field;
  }
}

function group(title, fields) {
  return make("fieldset", {}, make("legend", {}, title), make("div", { class: "grid" }, fields));
}

export function select(choices, chosen) {
  const option = (value) => make("option", { value, selected: value === chosen ? "" : null }, spaced(value));
  return make("select", {}, choices.map(option));
}

export function labelled(path, form, input) {
  input.name = path.join(".");
  return make("div", {}, make("label", { title: form.description }, spaced(path.at(-1)), input));
}

function written(value) {
  if (value == null || typeof value !== "object") return String(value ?? "");
  // Commas and colons get a space after them, but not within a string, which may be a script's line.
  const json = (entry) =>
    JSON.stringify(entry).replace(/"(?:[^"\\]|\\.)*"|([,:])/g, (whole, mark) => (mark ? `${mark} ` : whole));
  if (!Array.isArray(value)) return json(value);
  const flat = value.every((entry) => typeof entry !== "object");
  if (flat && value.length !== 1) return value.join(" ");
  return `[${value.map(json).join(",\n ")}]`;
}

/** What is not understood goes as text, so that the service says what is wrong with it. */
function parsed(text, name, asACell) {
  if (!text) return undefined;
  if (name === "id") return text;
  if (name === "greeks") return text.match(/\w+/g);
  if (/^[[{]|^(true|false)$/.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      return text;
    }
  }
  if (!asACell) return NUMBER.test(text) ? Number(text) : text;
  // Spaces part a list's entries, but "1 000" is one number, and "19 Mar 2027" one date.
  const entries = text.split(/,?\s+/);
  return entries.every((entry) => ENTRY.test(entry)) && !/\d 0\d\d/.test(text) ? entries.join("|") : text;
}
