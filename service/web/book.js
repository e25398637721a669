// Uploading a book, correcting how it was read, and saving its prices.

import { lastLine } from "./api.js";
import { blotter } from "./blotter.js";
import { $, button, make, say, table } from "./dom.js";
import { Upload } from "./upload.js";

const ROWS_AT_ONCE = 5000; // between two chances for the page to respond

/** Gives a function that prices the book on a fitted market. `fields` are those that a column may be read as. */
export function setUpBook(parameters, fields) {
  let fitted;
  const upload = new Upload($("#book-view"), parameters, /format|time_limit/, async (signal, advance) => {
    const parts = fitted ? { market: new Blob([JSON.stringify(fitted)]) } : {};
    const priced = (format, separators = "standard", path = "v1/book") => upload.send(path, signal, { format, separators }, parts);
    const response = await priced("csv", "standard", "v1/book/watched");
    const { csv: text, columns, priced: done, failed } = await lastLine(response, advance);
    const [header, ...rows] = await parsed(text.replace(/^\ufeff/, ""));
    const csv = new Blob([text], { type: "text/csv" });
    const save = (format, get) =>
      button(`Download ${format.toUpperCase()}`, ({ target }) =>
        upload.guarded(signal, async () => {
          target.disabled = true;
          const href = URL.createObjectURL(await get());
          make("a", { href, download: `${upload.file.name.replace(/\.\w+$/, "")}-prices.${format}` }).click();
          setTimeout(() => URL.revokeObjectURL(href), 60_000);
          target.disabled = false;
        }),
      );
    if (signal.aborted) return;
    $("#reading").replaceChildren(...reading(columns, fields, upload.form));
    upload.result.replaceChildren(
      make(
        "div",
        { class: "actions" },
        make("strong", { class: failed ? "warn" : "good" }, `${done.toLocaleString("en-US")} priced, ${failed.toLocaleString("en-US")} failed`),
        save("csv", async () => (upload.form.elements.separators.value === "input" ? (await priced("csv", "input")).blob() : csv)),
        save("xlsx", async () => (await priced("xlsx")).blob()),
      ),
      ...blotter(header, rows, columns),
    );
  });
  return (market, name) => {
    fitted = market;
    const forget = button("Use the book's own", () => ((fitted = null), $("#book-market").replaceChildren(), upload.input.focus()), { class: "link" });
    $("#book-market").replaceChildren(`The market is that of ${name}. `, forget);
    if (upload.file) upload.form.requestSubmit();
    else upload.input.focus();
  };
}

/** Lists what each column was read as. A correction becomes a line of the `column` option. */
function reading(columns, fields, form) {
  const option = form.elements.column;
  const choice = ({ column, title, read_as = "ignore", warning }) => {
    const box = make("input", { value: read_as, list: "fields-list", "aria-label": `${title || column} is read as`, class: warning ? "doubted" : null });
    box.addEventListener("change", () => {
      const others = option.value.split("\n").filter((line) => line && !line.startsWith(`${title || column}=`));
      option.value = [...others, ...(box.value ? [`${title || column}=${box.value}`] : [])].join("\n");
    });
    return [make("td", { class: warning ? "warn" : null }, title || `column ${column}`, warning && make("small", {}, " is not read, and may matter")), box];
  };
  const shared = columns.filter((entry) => "value" in entry).map(({ read_as, value }) => `${read_as} = ${value}`);
  const own = columns.filter((entry) => entry.column).toSorted((a, b) => Boolean(b.warning) - Boolean(a.warning));
  return [
    make("h2", {}, "How it was read"),
    say("quiet", `To correct a column, name its field and press Enter.${shared.length ? ` For all rows: ${shared.join(", ")}.` : ""}`),
    make("datalist", { id: "fields-list" }, ["ignore", ...fields].map((value) => make("option", { value }))),
    table(["column", "read as"], own.map(choice)),
  ];
}

/** The service's own CSV: commas, doubled quotes, and CRLF after each row. */
async function parsed(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(/(?:"((?:[^"]|"")*)"|([^,\r]*))(,|\r\n)/gy)) {
    rows.at(-1).push(bare ?? quoted.replaceAll('""', '"'));
    if (end !== "," && rows.push([]) % ROWS_AT_ONCE === 0) await new Promise((resume) => setTimeout(resume));
  }
  return rows.slice(0, -1);
}
