// Elements and figures. Text is only ever added as text, never as markup.

export const $ = (selector) => document.querySelector(selector);

export function make(tag, attributes = {}, ...children) {
  const drawn = ["svg", "line", "text", "polyline", "circle", "title"].includes(tag);
  const element = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export const say = (kind, text) => make("p", { class: kind }, text);
export const spaced = (name) => String(name).replaceAll("_", " ");

/** A row is a list of contents, or of finished cells. */
export function table(header, rows) {
  const cell = (content) => (content?.tagName === "TD" ? content : make("td", {}, content));
  const head = make("tr", {}, header.map((name) => make("th", { scope: "col" }, name)));
  const body = rows.map((row) => make("tr", {}, row.map(cell)));
  const whole = make("table", {}, make("thead", {}, head), make("tbody", {}, body));
  return make("div", { class: "scroll", tabindex: 0 }, whole);
}

/** To one digit past those that the error leaves. */
export function figure(value, error = 0, most = 9) {
  const size = Math.abs(value);
  if (size && (size < 1e-5 || size >= 1e15)) return value.toExponential(2);
  const known = error > 0 && size ? Math.ceil(Math.log10(size / error)) + 2 : most;
  const digits = Math.max(Math.min(known, most), size.toFixed(0).length);
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

export const small = (error) => (error && error < 1e-3 ? error.toExponential(1) : figure(error, 0, 2));
export const duration = (ms) => (ms < 1000 ? `${figure(ms, 0, 2)} ms` : `${figure(ms / 1000, 0, 2)} s`);
export const withError = (value, error) => `${figure(value, error)} ± ${small(error)}`;

export function button(text, act, attributes = {}) {
  const element = make("button", { type: "button", ...attributes }, text);
  element.addEventListener("click", act);
  return element;
}

export function select(choices, chosen, attributes = {}) {
  const option = (value) => make("option", { value, selected: value === chosen ? "" : null }, spaced(value));
  return make("select", attributes, choices.map(option));
}

/** Shows a card of the results, and gives the element that holds its content. */
export function opened(name) {
  $(`#${name}`).hidden = false;
  return $(`#${name} > div`);
}

/** A table whose cells are shaded by their size. A cell is { value, error }, or null for none. */
export function shaded(corner, columns, rows, written = ({ value, error }) => figure(value, error, 3)) {
  const most = Math.max(...rows.flatMap(([, cells]) => cells.map((cell) => Math.abs(cell?.value ?? 0))));
  const shown = (cell) => {
    if (!cell) return "";
    const isKnown = Math.abs(cell.value) > (cell.error ?? 0);
    const element = make("td", { title: cell.error == null ? null : withError(cell.value, cell.error) }, isKnown ? written(cell) : "·");
    const share = isKnown ? Math.round((55 * Math.abs(cell.value)) / most) : 0;
    element.style.background = `color-mix(in srgb, var(${cell.value < 0 ? "--bad" : "--accent"}) ${share}%, transparent)`;
    return element;
  };
  const whole = table([corner, ...columns], rows.map(([name, cells]) => [name, ...cells.map(shown)]));
  whole.classList.add("shaded");
  return whole;
}
