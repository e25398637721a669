// Wires the page together.

import { call, explained, post } from "./api.js";
import { setUpBook } from "./book.js";
import { $, make, say } from "./dom.js";
import { Ticket } from "./form.js";
import * as panels from "./panels.js";
import { curl, python } from "./snippets.js";

const GREEKS = ["delta", "gamma", "vega", "theta", "rho"];
let ticket, capabilities, running, shown;

function tell(element, text) {
  Object.assign(element, { hidden: !text, textContent: text });
}

function showView() {
  const view = location.hash === "#book" ? "book" : "price";
  for (const name of ["price", "book"]) {
    $(`#${name}-view`).hidden = name !== view;
    $(`nav [href="#${name}"]`).ariaCurrent = name === view ? "page" : null;
  }
}

async function connect() {
  sessionStorage.setItem("key", $("#key").value);
  try {
    capabilities = await (await call("v1/capabilities")).json();
    const { gpu, cpu } = capabilities.devices;
    $("#node").textContent = `${gpu.available ? gpu.name : `CPU, ${cpu.threads} threads`} · ${capabilities.version}`;
    tell($("#trouble"), "");
  } catch (error) {
    tell($("#trouble"), explained(error));
  }
}

async function price() {
  running?.abort();
  const { signal } = (running = new AbortController());
  const steps = [];
  ticket.blame([]);
  tell($("#fault"), "");
  for (const panel of document.querySelectorAll("#results > :not(#quote)")) panel.hidden = true;
  $("#quote").replaceChildren(say("quiet", "Pricing…"));
  $("#results").classList.remove("stale");
  $("#stop").hidden = false;
  try {
    const request = await post("v1/ticket", ticket.read(), signal);
    const result = await post("v1/price", request, signal, (step) => {
      steps.push(step);
      panels.showProgress(step);
    });
    shown = { request, result };
    panels.showQuote(result);
    if (result.statistics) panels.showNote(result.statistics);
    panels.showLadder(request, result, signal);
    panels.showConvergence(steps, result);
    $("#methods").hidden = false;
    $("#methods > div").replaceChildren(say("quiet", "Each method that applies, at this tolerance."));
    if (matchMedia("(max-width: 850px)").matches) $("#quote").scrollIntoView();
  } catch (error) {
    if (signal !== running.signal) return;
    $("#quote").replaceChildren(say("quiet", signal.aborted ? "Stopped." : "Not priced; see the ticket."));
    if (!signal.aborted) blame(error);
  } finally {
    if (signal === running.signal) $("#stop").hidden = true;
  }
}

function blame(error) {
  const placed = error.status === 422 || error.detail?.[0].loc[1] === "device";
  tell($("#fault"), placed ? ticket.blame(error.detail).map((fault) => fault.msg).join("; ") : explained(error));
}

/** The clipboard needs HTTPS or localhost, so the code is shown and selected too. */
async function copy(write) {
  $("#snippet").hidden = true;
  const request = await post("v1/ticket", ticket.read()).catch(blame);
  if (!request) return;
  const code = write(request, Boolean($("#key").value));
  Object.assign($("#snippet"), { hidden: false, value: code }).select();
  $("#snippet").scrollIntoView({ block: "nearest" });
  navigator.clipboard?.writeText(code).catch(() => {});
}

async function start() {
  const { paths, components } = await (await call("openapi.json")).json();
  const { examples } = paths["/v1/price"].post.requestBody.content["application/json"];
  ticket = new Ticket($("#fields"), components.schemas);
  $("#example").append(...Object.keys(examples).map((name) => make("option", {}, name)));
  const load = () => ticket.fill({ greeks: GREEKS, ...examples[$("#example").value].value });
  load();
  setUpBook(paths["/v1/book"].post.parameters);

  $("#example").addEventListener("change", load);
  $("#ticket").addEventListener("input", () => shown && $("#results").classList.add("stale"));
  $("#ticket").addEventListener("submit", (event) => (event.preventDefault(), price()));
  $("#ticket").addEventListener("keydown", (event) => {
    const sends = event.target.tagName === "SELECT" || event.ctrlKey || event.metaKey;
    if (event.key === "Enter" && sends) (event.preventDefault(), price());
    if (event.key === "Escape") running?.abort();
  });
  $("#stop").addEventListener("click", () => running.abort());
  $("#copy-curl").addEventListener("click", () => copy(curl));
  $("#copy-python").addEventListener("click", () => copy(python));
  $("#compare").addEventListener("click", async ({ target }) => {
    if (target.ariaDisabled) return;
    target.ariaDisabled = "true";
    if (!capabilities) await connect();
    if (capabilities) await panels.showMethods(shown.request, shown.result, capabilities, running.signal);
    target.ariaDisabled = null;
  });
}

addEventListener("hashchange", showView);
$("#access").addEventListener("submit", (event) => event.preventDefault());
$("#key").addEventListener("change", connect);
$("#key").value = sessionStorage.getItem("key") ?? "";
showView();
connect();
start().catch((error) => tell($("#trouble"), explained(error)));
