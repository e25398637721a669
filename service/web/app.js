// Wires the page together.

import { call, explained, post } from "./api.js";
import { setUpBook } from "./book.js";
import { $, make, say } from "./dom.js";
import { setUpMarket } from "./market.js";
import * as panels from "./panels.js";
import { showProfits, showRisk } from "./risk.js";
import { showCashFlows, showNote, showPaths } from "./sheets.js";
import { curl, python } from "./snippets.js";
import { Ticket } from "./ticket.js";

const GREEKS = ["delta", "gamma", "vega", "theta", "rho"];
const VIEWS = ["price", "market", "book"];
const LINK = "#price=";
let ticket, capabilities, running, shown;

function tell(element, text) {
  Object.assign(element, { hidden: !text, textContent: text });
}

function showView() {
  const view = VIEWS.find((name) => location.hash === `#${name}`) ?? "price";
  for (const name of VIEWS) {
    $(`#${name}-view`).hidden = name !== view;
    $(`nav [href="#${name}"]`).ariaCurrent = name === view ? "page" : null;
  }
}

/** The part of a link after # never leaves the browser. */
const linkTo = (state) => new URL(LINK + encodeURIComponent(JSON.stringify(state)), location.href).href;

function followLink() {
  if (!location.hash.startsWith(LINK)) return;
  const before = ticket.read();
  try {
    ticket.fill(JSON.parse(decodeURIComponent(location.hash.slice(LINK.length))));
  } catch {
    ticket.fill(before);
    tell($("#fault"), "This link is damaged, or was cut short. Ask for it again.");
  }
  markStale();
}

function markStale() {
  if (!shown) return;
  $("#price-view").classList.add("stale");
  $("#outdated").hidden = false;
}

/** Gives the ticket as a request, and its assets' names. */
async function asked(signal, extra = {}) {
  const { names, ...typed } = ticket.read();
  return [await post("v1/ticket", { ...typed, ...extra }, signal), names];
}

async function editAsScript() {
  ticket.blame([]);
  const [request, names] = await asked(undefined, { as_script: true }).catch((error) => [blame(error)]);
  if (!request) return;
  ticket.fill({ ...request, names });
  $("#fields textarea").focus();
}

async function connect() {
  sessionStorage.setItem("key", $("#key").value);
  try {
    capabilities = await (await call("v1/capabilities")).json();
    if (ticket) ticket.sheets = capabilities.term_sheets;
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
  $("#price-view").classList.remove("stale");
  [$("#outdated").hidden, $("#latest").textContent, shown] = [true, "", null];
  $("#stop").hidden = false;
  try {
    const state = JSON.stringify(ticket.read());
    const [request, names] = await asked(signal);
    const result = await post("v1/price", request, signal, (step) => {
      steps.push(step);
      panels.showProgress(step);
    });
    shown = { request, result };
    panels.showQuote(result);
    history.replaceState(null, "", location.hash.match(/^#(market|book)/) ? location.href : linkTo(JSON.parse(state)));
    if (state !== JSON.stringify(ticket.read())) markStale();
    if (result.greeks) showRisk(result.greeks, names);
    if (result.statistics) showNote(result.statistics);
    if (result.cash_flows) showCashFlows(result.cash_flows);
    const years = result.statistics?.times.at(-1) ?? result.cash_flows?.at(-1)?.time;
    if (years) showPaths(request, years);
    $("#profits").hidden = request.market?.spot === undefined;
    $("#profits > div").replaceChildren(say("quiet", "For one unit, as the spots and the volatilities move."));
    panels.showLadder(request, result, signal);
    panels.showConvergence(steps, result);
    $("#methods").hidden = false;
    $("#methods > div").replaceChildren(say("quiet", "Each method that applies, at this tolerance."));
    if (matchMedia("(max-width: 850px)").matches) $("#quote").scrollIntoView();
  } catch (error) {
    if (signal !== running.signal) return;
    $("#latest").textContent = "";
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
  const [request] = write === linkTo ? [ticket.read()] : await asked().catch((error) => [blame(error)]);
  if (!request) return;
  const code = write(request, Boolean($("#key").value));
  Object.assign($("#snippet"), { hidden: false, value: code }).select();
  $("#snippet").scrollIntoView({ block: "nearest" });
  navigator.clipboard?.writeText(code).catch(() => {});
}

async function start() {
  const { paths, components } = await (await call("openapi.json")).json();
  const { examples } = paths["/v1/price"].post.requestBody.content["application/json"];
  ticket = new Ticket($("#fields"), components.schemas, editAsScript);
  await connect();
  $("#example").append(...Object.keys(examples).map((name) => make("option", {}, name)));
  const load = () => ticket.fill({ greeks: GREEKS, ...examples[$("#example").value].value });
  load();
  followLink();
  const { parameters } = paths["/v1/book"].post;
  const priceTheBook = setUpBook(parameters, ticket.fieldNames);
  setUpMarket(parameters, {
    "Price the ticket on it": (fitted) => {
      location.hash = "price";
      showView();
      ticket.fill({ ...ticket.read(), ...fitted, method: undefined });
      $("#go").focus();
      price();
    },
    "Price the book on it": (fitted, name) => {
      location.hash = "book";
      showView();
      priceTheBook(fitted, name);
    },
  });

  addEventListener("hashchange", followLink);
  $("#example").addEventListener("change", load);
  $("#ticket").addEventListener("input", markStale);
  $("#ticket").addEventListener("submit", (event) => (event.preventDefault(), price()));
  $("#ticket").addEventListener("keydown", (event) => {
    const sends = event.target.tagName === "SELECT" || event.ctrlKey || event.metaKey;
    if (event.key === "Enter" && sends) (event.preventDefault(), price());
    if (event.key === "Escape") running?.abort();
  });
  $("#stop").addEventListener("click", () => running.abort());
  $("#copy-link").addEventListener("click", () => copy(linkTo));
  $("#shift").addEventListener("click", () => showProfits(panels.asATrade(shown.request, shown.result), shown.result, running.signal));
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
start().catch((error) => tell($("#trouble"), explained(error)));
