// A form that takes a file, with the options by which it is read.

import { call, explained } from "./api.js";
import { duration, make, say, select, spaced } from "./dom.js";

const EXAMPLES = { column: "Px=spot\nTerm=expiry (days)", set: "rate=4%\nexercise=american" };

export class Upload {
  /** `show(signal, advance)` fetches and shows the result, on submit or when a file is dropped. `advance` takes the rows done. */
  constructor(view, parameters, unused, show) {
    const [form, result] = view.children;
    Object.assign(this, { form, result, input: form.querySelector("[type=file]") });
    for (const { name, schema } of parameters.filter(({ name }) => !unused.test(name))) {
      const choices = schema.anyOf?.[0].enum;
      const box = name in EXAMPLES ? make("textarea", { rows: 3, placeholder: EXAMPLES[name] }) : make("input", { value: schema.default });
      const input = Object.assign(choices ? select(["", ...choices], "") : box, { name });
      const field = make("div", { class: name === "greeks" ? "wide" : null }, make("label", { title: schema.description }, spaced(name), input));
      form.querySelector(name in EXAMPLES || name === "greeks" ? ".grid" : "details .grid").append(field);
    }
    form.addEventListener("submit", (event) => (event.preventDefault(), this.#run(show)));
    view.addEventListener("dragover", (event) => event.preventDefault());
    view.addEventListener("drop", (event) => {
      event.preventDefault();
      this.input.files = event.dataTransfer.files;
      form.requestSubmit();
    });
  }

  get file() {
    return this.input.files[0];
  }

  /** The file goes as a form's part, so that its name goes too: it may hold the expiry. */
  send(path, signal, options = {}, parts = {}) {
    const given = [...new FormData(this.form)].filter(([name, value]) => value && !(name in options));
    const body = new FormData();
    for (const [name, part] of Object.entries({ file: this.file, ...parts })) body.append(name, part);
    return call(`${path}?${new URLSearchParams([...given, ...Object.entries(options)])}`, { method: "POST", body, signal });
  }

  async guarded(signal, work) {
    try {
      await work();
    } catch (error) {
      const [part, ...rest] = error.detail?.[0].loc ?? [];
      const field = part === "query" || rest.length > 1 ? `${rest.map(spaced).join(" ")}: ` : "";
      if (!signal.aborted) this.result.replaceChildren(say("fault", field + explained(error)));
    }
  }

  async #run(show) {
    this.running?.abort();
    const { signal } = (this.running = new AbortController());
    const [began, said, bar] = [Date.now(), say("quiet", ""), make("progress", { "aria-label": "Working" })];
    const tell = () => {
      const rows = bar.position < 0 ? "" : `${bar.value.toLocaleString("en-US")} of ${bar.max.toLocaleString("en-US")} rows, `;
      said.textContent = `Working on ${this.file.name}: ${rows}${duration(Date.now() - began)}…`;
    };
    const clock = (tell(), setInterval(tell, 1000));
    const advance = ({ done, rows }) => (Object.assign(bar, { max: rows, value: done }), tell());
    this.result.replaceChildren(said, bar);
    await this.guarded(signal, () => show(signal, advance));
    clearInterval(clock);
  }
}
