// Uploading a book, and showing and saving the result.

import { call, explained } from "./api.js";
import { $, figure, make, say, spaced, table } from "./dom.js";
import { labelled, select } from "./form.js";

const MOST_SHOWN = 300;
const SHOWN = ["price", "error", "method", "delta", "gamma", "vega", "theta", "rho", "position_value"];

const EXAMPLES = { column: "Px=spot\nTerm=expiry (days)", set: "rate=4%\nexercise=american" };

export function setUpBook(parameters) {
  for (const { name, schema } of parameters.filter(({ name }) => !/format|time_limit/.test(name))) {
    const choices = schema.anyOf?.[0].enum;
    const typed = name in EXAMPLES ? make("textarea", { rows: 3, placeholder: EXAMPLES[name] }) : make("input", { value: schema.default });
    const input = choices ? select(["", ...choices], "") : typed;
    $("#book-options").append(labelled([name], schema, input));
    if (name === "greeks") input.closest("div").className = "wide";
  }
  let running;
  $("#upload").addEventListener("submit", async (event) => {
    event.preventDefault();
    running?.abort();
    const { signal } = (running = new AbortController());
    const [file] = $("#file").files;
    const options = [...new FormData(event.target)].filter(([, value]) => value);
    const priced = async (format, separators = "standard") => {
      const query = new URLSearchParams([...options, ["format", format], ["separators", separators]]);
      const body = new FormData(); // so that the file's name goes too, as it may hold the expiry
      body.append("file", file);
      return call(`v1/book?${query}`, { method: "POST", body, signal });
    };
    $("#book-result").replaceChildren(say("quiet", `Pricing ${file.name}…`));
    await guarded(signal, async () => show(await priced("csv"), priced, file.name, signal));
  });
}

async function guarded(signal, work) {
  try {
    await work();
  } catch (error) {
    const option = error.detail?.[0].loc[0] === "query" ? `${spaced(error.detail[0].loc[1])}: ` : "";
    if (!signal.aborted) $("#book-result").replaceChildren(say("fault", option + explained(error)));
  }
}

async function show(response, priced, source, signal) {
  const csv = await response.blob();
  const [header, ...rows] = parse(await csv.text());
  const [done, failed] = ["Priced", "Failed"].map((name) => response.headers.get(`X-Rows-${name}`));
  const added = (name) => Math.max(header.indexOf(name), header.indexOf(`pathprice_${name}`));
  const names = SHOWN.filter((name) => added(name) >= Math.max(added("price"), 0));
  const columns = JSON.parse(response.headers.get("X-Columns"));
  const placesOf = (fields) =>
    fields.map((field) => header.indexOf(columns.find((entry) => entry.read_as === field)?.title)).filter((place) => place >= 0);
  const own = placesOf(placesOf(["id"]).length ? ["id", "type"] : ["type", "right", "strike", "expiry"]);
  const places = own.length ? own : [0];
  const [problem, warnings] = ["problem", "warnings"].map(added);
  const brief = (text, name) =>
    text.split("|").map((entry) => (entry && !isNaN(entry) ? digits(Number(entry), name) : entry)).join(" | ");
  const line = (row) => [
    ...places.map((place) => row[place]),
    ...(row[problem]
      ? [make("td", { class: "fault", colspan: names.length }, row[problem])]
      : names.map((name) => brief(row[added(name)], name))),
    ...(row[warnings] ? [make("td", { class: "warn" }, row[warnings])] : []),
  ];
  const save = (format, get) => {
    const button = make("button", { type: "button" }, `Download ${format.toUpperCase()}`);
    button.addEventListener("click", () =>
      guarded(signal, async () => {
        button.disabled = true;
        const href = URL.createObjectURL(await get());
        make("a", { href, download: `${source.replace(/\.\w+$/, "")}-prices.${format}` }).click();
        setTimeout(() => URL.revokeObjectURL(href), 60_000);
        button.disabled = false;
      }),
    );
    return button;
  };
  const failuresFirst = [...rows.filter((row) => row[problem]), ...rows.filter((row) => !row[problem])];
  $("#book-result").replaceChildren(
    make(
      "div",
      { class: "actions" },
      make("strong", { class: failed > 0 ? "warn" : "good" }, `${done} priced, ${failed} failed`),
      save("csv", async () => ($("#upload").elements.separators.value === "input" ? (await priced("csv", "input")).blob() : csv)),
      save("xlsx", async () => (await priced("xlsx")).blob()),
      rows.length > MOST_SHOWN && make("span", { class: "quiet" }, `The first ${MOST_SHOWN} rows are shown.`),
    ),
    reading(columns),
    table([...places.map((place) => header[place]), ...names.map(spaced)], failuresFirst.slice(0, MOST_SHOWN).map(line)),
  );
}

/** Which column was read as what. */
function reading(columns) {
  const name = (entry) => entry.title || `column ${entry.column}`;
  const groups = [
    ["quiet", "Read", (entry) => entry.read_as && entry.column != null, (entry) => (name(entry) === entry.read_as ? name(entry) : `${name(entry)} → ${entry.read_as}`)],
    ["quiet", "For all rows", (entry) => "value" in entry, (entry) => `${entry.read_as} = ${entry.value}`],
    ["warn", "Not read, and may matter", (entry) => entry.warning, name],
    ["quiet", "Kept, but not read", (entry) => !entry.read_as && !entry.warning, name],
  ];
  const lines = groups.map(([kind, start, belongs, said]) => {
    const some = columns.filter(belongs);
    return some.length > 0 && say(kind, `${start}: ${some.map(said).join(", ")}`);
  });
  return make("div", { id: "reading" }, lines);
}

function digits(value, name) {
  if (name === "error") return value.toExponential(1);
  if (name !== "position_value") return figure(value, 0, name === "price" ? 7 : 4);
  return value.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

/** The service's own CSV: commas, doubled quotes, and CRLF after each row. */
function parse(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(/(?:"((?:[^"]|"")*)"|([^,\r]*))(,|\r\n)/gy)) {
    rows.at(-1).push(bare ?? quoted.replaceAll('""', '"'));
    if (end !== ",") rows.push([]);
  }
  return rows.slice(0, -1);
}
