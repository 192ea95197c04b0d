// An owner's orders: those that stand, the form for a new one, and the services that are due.

import { clock, dateName, element, fill, note, table, whole } from "./parts.js";

const KEY_NAME = "islet-key";
// An order waits for the next poll, and a backup may come over a slow link.
const PATIENCE_MS = 300000;
const byId = (id) => document.getElementById(id);

let status = null;
let sender = null;
let hasAsked = false;
// What the form would send. Its id stays the same, so a second tap acts once.
let draft = null;
let shownOrders = "";

// The next such hour by the site's clock, at least so many days from today.
function comingHour(hour, days) {
  const now = Date.parse(status.time) / 1000;
  const at = (offset) => `${clock(now + 86400 * offset, status.timezone).slice(0, 10)}T${hour}`;
  return at(days) > clock(now, status.timezone).slice(0, 16).replace(" ", "T") ? at(days) : at(days + 1);
}

const input = (properties) => Object.assign(element("input", ""), properties);
const choice = (options) => element("select", "", ...options.map(([value, text]) => Object.assign(element("option", "", text), { value })));
const moment = (hour, days) => input({ type: "datetime-local", value: comingHour(hour, days) });
const button = (text, onclick) => Object.assign(element("button", "", text), { onclick });
const parts = () => [...new Set(status.engines.flatMap(({ services }) => services.map(({ part }) => part)))];

// By kind: the button, the question and its field.
const FORMS = {
  run_now: ["Run now", () => "For how long?", () => choice([["30m", "30 minutes"], ["1h", "1 hour"], ["2h", "2 hours"], ["4h", "4 hours"], ["8h", "8 hours"]])],
  quiet_until: ["Stay quiet", () => "Until when?", () => moment("07:00", 0)],
  full_by: ["Battery full by", () => "By when?", () => moment("18:00", 0)],
  away_until: ["Away", () => "Until when?", () => moment("12:00", 7)],
  guests_until: ["Guests", () => "Until when?", () => moment("12:00", 2)],
  fuel_delivered: ["Fuel delivered", () => `How many ${status.fuel_unit.name} went in? Leave it empty if the tank is full.`, () => input({ type: "number", min: 0, step: "any", placeholder: "full" })],
  service_done: ["Service done", () => "What was changed?", () => choice([["all", parts().join(" and ")], ...(parts().length > 1 ? parts().map((part) => [part, `only the ${part}`]) : [])])],
  engine_hours: ["Engine hours", () => "What does the engine's own counter show?", () => input({ type: "number", min: 0, step: "any", value: Math.round(status.engines[0]?.hours ?? 0) })],
};
const OF_ONE_GENSET = ["run_now", "service_done", "engine_hours"];

// A browser may refuse its storage, and the page must still show.
function storedKey() {
  try {
    return localStorage.getItem(KEY_NAME);
  } catch {
    return null;
  }
}

async function post(path, body = {}) {
  const key = status.orders_need_pairing && storedKey();
  const headers = { "Content-Type": "application/json", ...(key ? { Authorization: `Bearer ${key}` } : {}) };
  const response = await fetch(`api/${path}`, { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) })
    .catch(() => Promise.reject(new Error("islet did not answer. It is safe to try again")));
  if (response.ok) return response;
  const isUnknown = path !== "pair" && [401, 405].includes(response.status);
  if (isUnknown) {
    sender = null;
    localStorage.removeItem(KEY_NAME);
    closeForm();
  }
  throw new Error(isUnknown ? "this phone is no longer paired" : response.status === 405 ? "this code is too old" : (await response.text()).trim());
}

const ask = async (path, body) => (await post(path, body)).json();
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;
const say = (text, tone) => fill("orders-answer", ...(text ? [element("p", tone, sentence(text))] : []));
const newId = () => [...crypto.getRandomValues(new Uint32Array(3))].map((number) => number.toString(36)).join("-");

async function signIn() {
  const code = new URLSearchParams(location.hash.slice(1)).get("pair");
  if (code) {
    history.replaceState(null, "", location.pathname + location.search);
    await ask("pair", { code }).then(({ key }) => localStorage.setItem(KEY_NAME, key)).catch((error) => say(error.message, "bad"));
  }
  if (storedKey() || !status.orders_need_pairing) {
    try {
      sender = (await ask("phone")).name;
    } catch (error) {
      say(error.message, "bad");
    }
  }
  showOrders(status);
}

function closeForm() {
  draft = null;
  fill("orders-form");
  [...byId("orders-kinds").children].forEach((own) => own.setAttribute("aria-pressed", false));
}

async function send(order) {
  try {
    await ask("order", order);
    closeForm();
    say(order.order === "take_back" ? "it is taken back" : "islet has taken the order", "good");
  } catch (error) {
    say(error.message, "bad");
  }
}

function openForm(kind, opener) {
  closeForm();
  say("");
  opener.setAttribute("aria-pressed", true);
  const [, question, makeField] = FORMS[kind];
  const names = status.engines.map(({ genset }) => genset);
  const genset = OF_ONE_GENSET.includes(kind) && names.length > 1 ? choice(names.map((name) => [name, name])) : null;
  const [field, effect] = [makeField(), element("p", "effect")];
  const confirm = button("Send", () => send(draft));
  const preview = async () => {
    const own = (draft = { order: kind, value: field.value || (field.validity.badInput ? "" : field.placeholder ?? ""), genset: genset?.value, id: newId() });
    confirm.disabled = true;
    const { text, refusal } = await ask("preview", own).catch((error) => ({ refusal: error.message }));
    if (draft !== own) return;
    const remark = text && status.shadow && ["run_now", "full_by"].includes(kind) ? " islet only watches, so it switches nothing." : "";
    Object.assign(effect, { textContent: sentence(text ?? refusal) + remark, className: text ? "effect" : "effect bad" });
    confirm.disabled = !text;
  };
  [field, genset].forEach((own) => own?.addEventListener("input", preview));
  const fields = [...(genset ? [element("label", "", "Which genset?", genset)] : []), element("label", "", question(), field)];
  fill("orders-form", ...fields, effect, element("div", "controls", confirm, button("Cancel", closeForm)));
  preview();
}

async function downloadBackup() {
  say("islet is making the backup", "muted");
  try {
    const href = URL.createObjectURL(await (await post("backup")).blob());
    Object.assign(element("a", ""), { href, download: `islet-${status.local_time.slice(0, 10)}.zip` }).click();
    say("the backup is downloaded. It holds no passwords", "good");
  } catch (error) {
    say(error.message, "bad");
  }
}

function standingLine({ order, text, by, until_s }) {
  const takeBack = { order: "take_back", value: order, id: newId() };
  const isAnEntry = ["fuel_delivered", "service_done", "engine_hours"].includes(order);
  const until = `${isAnEntry ? "It can be taken back" : "It stands"} until ${clock(until_s, status.timezone)}.`;
  return element("li", "row", element("span", "", text, element("div", "muted", `From ${by}. ${until}`)), ...(sender ? [button("Take back", () => send(takeBack))] : []));
}

export function showOrders(latest) {
  status = latest;
  if (!hasAsked) {
    hasAsked = true;
    addEventListener("hashchange", () => location.hash.startsWith("#pair=") && signIn());
    signIn();
  }
  byId("orders-card").hidden = !sender && !status.orders.length && !byId("orders-answer").children.length;
  // A button that is replaced between a touch and its release would miss the tap.
  const wanted = JSON.stringify([sender, status.orders, status.offered_orders]);
  if (wanted === shownOrders) return;
  shownOrders = wanted;
  fill("orders", ...status.orders.map(standingLine));
  const kinds = sender ? status.offered_orders.filter((kind) => FORMS[kind]) : [];
  fill("orders-kinds", ...kinds.map((kind) => button(FORMS[kind][0], (event) => openForm(kind, event.target))));
  fill("orders-sender", ...(sender ? [element("span", "muted", `Orders from here are recorded as from “${sender}”.`), button("Download a backup", downloadBackup)] : []));
}

export function showServices({ engines, timezone }) {
  byId("services-card").hidden = !engines.length;
  const date = (seconds) => dateName(clock(seconds, timezone).slice(0, 10), { day: "numeric", month: "short", year: "numeric" });
  const row = ({ part, hours_left, due_s }) =>
    hours_left > 0 ? [part, whole(hours_left), due_s == null ? "not known yet" : date(due_s)] : [part, whole(hours_left), element("span", "warn", "due now")];
  fill("services", ...engines.flatMap(({ genset, hours, services }) => [
    element("p", "", `${engines.length > 1 ? `“${genset}”` : "The genset"} has run for ${whole(hours)} hours.`),
    services.length ? table([["", "hours left", "likely due"], ...services.map(row)]) : note("The site file gives no hours between its services."),
  ]));
}
