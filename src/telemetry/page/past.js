// What has happened: the last two days, any period that the owner picks, and what it saved.

import { MONTHS, SINKS, chart, clock, clockLabels, dateName, element, fill, fuelAmount, hasMachine, money, note, renewables, runs, shape, span, table, whole, words } from "./parts.js";

const PERIODS = ["day", "week", "month", "year"];
const MOST_EVENTS = 500;
// The present period grows, so it is fetched again after this long.
const REFETCH_MS = 60000;
const RETRY_MS = 3000;
const GAP_S = 4 * 3600;

// With no date it is the present period.
function chosenInTheAddress() {
  const { period, date } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  return { period: PERIODS.includes(period) ? period : "week", date: /^\d{4}-\d\d-\d\d$/.test(date) ? date : null };
}

let chosen = chosenInTheAddress();
const shown = { past: null, fetchedMs: -Infinity, ticket: 0, hasFailed: false };
let latest = null;

const sourcesOf = (status) => [...renewables(status).reverse(), ...["fuel_cell", "diesel"].filter((name) => hasMachine(status, name)), ...(status.grid_setpoint_kw == null ? [] : ["grid"])];
const sinksOf = (status) => SINKS.filter((name) => hasMachine(status, name));

// Powers in `id`, and the battery's level under them.
function drawIntervals(id, status, all, from, until) {
  const share = (seconds) => (seconds - from) / (until - from);
  const points = all.filter(({ time_s }) => time_s >= from && time_s <= until);
  fill(`${id}-battery`);
  if (points.length < 2) return fill(id, note("No intervals are recorded."));
  const [sources, sinks] = [sourcesOf(status), sinksOf(status)];
  const stacked = (point, names) => names.reduce((sum, name) => sum + point[`${name}_kw`], 0);
  const high = Math.max(...points.map((point) => Math.max(point.load_kw, stacked(point, sources))));
  const low = -Math.max(...points.map((point) => stacked(point, sinks)));
  const labels = clockLabels(id, from, until, status.timezone);
  const cuts = points.filter(({ grid_available }) => grid_available != null && grid_available < 1);
  const legend = [...[...sources, ...sinks, "load"].map((name) => [words(name), name]), ...(cuts.length ? [["grid cut", "cut"]] : [])];
  const plot = chart(id, low, 1.05 * high, labels, legend, { height: 190, unit: "kW" });
  const step = Math.min(...points.slice(1).map((point, i) => point.time_s - points[i].time_s));
  for (const cut of runs(cuts, (a, b) => b.time_s - a.time_s > step)) {
    plot.box(share(cut[0].time_s), Math.min(1, share(cut.at(-1).time_s + step)), low, 1.05 * high, "cut", 1);
  }
  const isGap = (a, b) => b.time_s - a.time_s > GAP_S;
  for (const run of runs(points, isGap)) {
    const edge = (names, sign) => run.map((point) => [share(point.time_s), sign * stacked(point, names)]);
    const layer = (names, sign) => names.forEach((name, i) => plot.area([...edge(names.slice(0, i + 1), sign), ...edge(names.slice(0, i), sign).reverse()], name));
    layer(sources, 1);
    layer(sinks, -1);
    plot.line(edge(["load"], 1), "load", { strokeWidth: 2 });
  }
  const measured = points.filter((point) => point.battery_kwh != null);
  if (!measured.length) return;
  const levels = chart(`${id}-battery`, 0, 100, labels, [["battery", "battery"]], { height: 110, unit: "%" });
  const level = (point) => [share(point.time_s), (100 * point.battery_kwh) / status.battery.capacity_kwh];
  runs(measured, isGap).forEach((run) => levels.line(run.map(level), "battery", { strokeWidth: 2.5 }));
}

function eventList(events, timezone) {
  // Events that an earlier release stored may begin with an alarm's key.
  const plain = (text) => text.replace(/^[a-z]+(_[a-z]+)+(?=: )/, words);
  const item = ({ time_s, text }) => element("li", text.startsWith("blackout") ? "bad" : "", element("span", "muted", clock(time_s, timezone)), " ", plain(text));
  return events.length ? events.map(item).reverse() : [element("li", "muted", "None.")];
}

export function showRecent(status) {
  const now = Date.parse(status.time) / 1000;
  drawIntervals("recent", status, status.charts.last_48_hours, now - 48 * 3600, now);
  const latestOf = (isRoutine, count) => status.events.filter(({ is_routine }) => !is_routine === !isRoutine).slice(-count);
  const listed = [...latestOf(false, 7), ...latestOf(true, 3)];
  fill("events", ...eventList(status.events.filter((event) => listed.includes(event)), status.timezone));
}

// Sun and wind count for what was used of them.
function usedKwh(day, name) {
  const offered = day.solar_kwh + day.wind_kwh;
  const share = ["solar", "wind"].includes(name) && offered ? Math.max(0, 1 - day.spilled_kwh / offered) : 1;
  return share * day[`${name}_kwh`];
}

const takenKwh = (day) => SINKS.reduce((sum, name) => sum + day[`${name}_kwh`], day.load_kwh);

function drawDays(status, { period, date, next, days }) {
  const place = (day) => (Date.parse(day) - Date.parse(date)) / 864e5;
  const [count, sources] = [place(next), sourcesOf(status)];
  const dates = Array.from({ length: count }, (_, i) => new Date(Date.parse(date) + i * 864e5).toISOString().slice(0, 10));
  const label = {
    week: (day) => dateName(day, { weekday: "short" }),
    month: (day) => (day.slice(8) % 5 === 1 && day.slice(8) < 31 ? Number(day.slice(8)) : ""),
    year: (day) => (day.endsWith("-15") ? MONTHS[day.slice(5, 7) - 1].slice(0, innerWidth < 500 ? 1 : 3) : ""),
  }[period];
  const high = Math.max(...days.map((day) => Math.max(takenKwh(day), sources.reduce((sum, name) => sum + usedKwh(day, name), 0))));
  const labels = dates.map((day, i) => [(i + 0.5) / count, label(day)]).filter(([, text]) => text);
  const plot = chart("past-days", 0, 1.05 * high, labels, [...sources.map((name) => [words(name), name]), [sinksOf(status).length ? "load and machines" : "load", "load"]], { unit: "kWh a day" });
  const margin = period === "year" ? 0 : 0.12;
  for (const day of days) {
    const [from, to] = [(place(day.time) + margin) / count, (place(day.time) + 1 - margin) / count];
    sources.reduce((bottom, name) => {
      plot.box(from, to, bottom, bottom + usedKwh(day, name), name).append(shape("title", {}, {}, `${day.time}: ${words(name)} ${whole(usedKwh(day, name))} kWh`));
      return bottom + usedKwh(day, name);
    }, 0);
    plot.line([[from, takenKwh(day)], [to, takenKwh(day)]], "load", { strokeWidth: 2 });
  }
}

// What came in, and then where it went. The two add up to the same.
function balance(status, days) {
  const kwh = (figure) => Math.round(days.reduce((total, day) => total + figure(day), 0));
  const given = sourcesOf(status).map((name) => [`From ${words(name)}`, kwh((day) => usedKwh(day, name))]);
  const taken = [["To the load", kwh((day) => day.load_kwh)], ...sinksOf(status).map((name) => [`To the ${words(name)}`, kwh((day) => day[`${name}_kwh`])])];
  const all = (rows) => rows.reduce((total, [, value]) => total + value, 0);
  const [rest, isMeasured] = [all(given) - all(taken), days.every((day) => day.diesel_kwh != null)];
  if (rest > 0) taken.push([isMeasured ? "To the battery, and losses" : "Stored, lost or not used", rest]);
  if (rest < 0) given.push([isMeasured ? "From the battery" : "From the battery, or not on record", -rest]);
  return [...given, ...taken].map(([title, value]) => [title, `${whole(value)} kWh`]);
}

function totals(status, { days }) {
  const sum = (figure) => days.reduce((total, day) => total + figure(day), 0);
  const rows = balance(status, days);
  if (days.some((day) => day.grid_cuts != null)) {
    const hours = sum((day) => day.grid_cut_hours);
    rows.push(["Grid cuts", hours ? `${whole(sum((day) => day.grid_cuts))}, for ${span(hours)}` : "none"]);
  }
  if (days.some((day) => day.cost != null)) {
    if (status.counts_litres) rows.push(["Fuel", fuelAmount(status.fuel_unit, sum((day) => day.diesel_litres))]);
    if (hasMachine(status, "diesel")) rows.push(["Genset starts", whole(sum((day) => day.diesel_starts))]);
    rows.push(["Cost", money(status.currency, sum((day) => day.cost))]);
  }
  const imported = days.filter((day) => day.diesel_kwh == null).length;
  const remark = imported ? [note(`${imported} of these days come from imported history, which has only the load and what renewables offered.`)] : [];
  const costed = days.filter((day) => day.cost != null).length;
  if (costed && costed < days.length - imported) remark.push(note(`Fuel, starts and cost are for the last ${costed} of these days. Older ones are not kept.`));
  return [table([["On record", span(sum((day) => day.hours))], ...rows]), ...remark];
}

function title({ period, date }) {
  const parts = { day: { weekday: "short", day: "numeric", month: "short" }, week: { day: "numeric", month: "short" }, month: { month: "long" }, year: {} }[period];
  return `${period === "week" ? "The week from " : ""}${dateName(date, { ...parts, year: "numeric" })}`;
}

function isCutShort(events) {
  const routine = events.filter(({ is_routine }) => is_routine).length;
  return events.length - routine >= MOST_EVENTS || routine >= Math.floor(MOST_EVENTS / 3);
}

function drawPast(status, past) {
  ["past-days", "past-intervals", "past-intervals-battery", "past-totals"].forEach((id) => fill(id));
  fill("past-title", title(past));
  document.getElementById("past-date").value = chosen.date ?? status.local_time.slice(0, 10);
  document.getElementById("past-csv").href = `api/history.csv?period=${past.period}&date=${past.date}`;
  document.getElementById("past-next").disabled = past.until_s > Date.parse(status.time) / 1000;
  PERIODS.forEach((period) => document.getElementById(`past-${period}`).setAttribute("aria-pressed", period === past.period));
  const more = isCutShort(past.events) ? [element("li", "muted", "Pick a shorter period to see every event.")] : [];
  fill("past-events", ...eventList(past.events, status.timezone), ...more);
  if (!past.days.length) return fill("past-days", note("Nothing is recorded for this period."));
  if (past.period !== "day") drawDays(status, past);
  if (past.intervals.length) drawIntervals("past-intervals", status, past.intervals, past.from_s, past.until_s);
  fill("past-totals", ...totals(status, past));
}

async function fetchPast() {
  const ticket = ++shown.ticket;
  Object.assign(shown, { fetchedMs: performance.now(), hasFailed: false });
  try {
    const response = await fetch(`api/history?period=${chosen.period}${chosen.date ? `&date=${chosen.date}` : ""}`, { signal: AbortSignal.timeout(10000) });
    if (!response.ok) throw new Error(await response.text());
    const past = await response.json();
    if (ticket === shown.ticket) drawPast(latest, (shown.past = past));
  } catch (error) {
    if (ticket !== shown.ticket) return;
    shown.hasFailed = true;
    fill("past-title", `This period could not be fetched: ${error.message}`);
  }
}

// The address holds the choice, so that it can be reloaded, sent and gone back to.
function choose(change) {
  const { period, date } = { ...chosen, ...change };
  location.hash = `period=${period}${date ? `&date=${date}` : ""}`;
}

export function showPast(status) {
  latest = status;
  const isGrowing = !chosen.date || !shown.past || shown.past.until_s > Date.parse(status.time) / 1000;
  const ageMs = performance.now() - shown.fetchedMs;
  if ((isGrowing && ageMs > REFETCH_MS) || (shown.hasFailed && ageMs > RETRY_MS)) fetchPast();
}

PERIODS.forEach((period) => (document.getElementById(`past-${period}`).onclick = () => choose({ period })));
["previous", "next"].forEach((side) => (document.getElementById(`past-${side}`).onclick = () => shown.past && choose({ date: shown.past[side] })));
document.getElementById("past-date").onchange = ({ target }) => target.validity.valid && choose({ date: target.value || null });
addEventListener("hashchange", () => {
  chosen = chosenInTheAddress();
  if (latest) fetchPast();
});
addEventListener("resize", () => shown.past && drawPast(latest, shown.past));

export function showPeriods(status) {
  const { advice: { periods, is_for_shadow }, currency, counts_litres, fuel_unit } = status;
  fill("periods-title", is_for_shadow ? "What islet would have saved" : "What it saved");
  if (!periods.length) return fill("periods", note("This comes within an hour of the first recorded intervals."));
  const row = (title, cell) => [title, ...periods.map(cell)];
  const saved = ({ saving }) => element("b", "", saving == null ? "–" : money(currency, saving));
  const compared = periods.at(-1).compared_days < periods.at(-1).measured_days ? ` It covers the ${span(24 * periods.at(-1).compared_days)} since the mode changed.` : "";
  fill("periods",
    table([
      row("The last", ({ period }) => period),
      row("Measured", ({ measured_days }) => span(24 * measured_days)),
      row("Renewable", ({ renewable_share }) => `${whole(100 * renewable_share)} %`),
      ...(counts_litres ? [row(`Fuel, ${fuel_unit.name}`, ({ diesel_litres }) => whole(diesel_litres / fuel_unit.litres))] : []),
      ...(hasMachine(status, "diesel") ? [row("Genset starts", ({ diesel_starts }) => whole(diesel_starts))] : []),
      ...(periods.at(-1).lost_load_kwh ? [row("Load lost, kWh", ({ lost_load_kwh }) => whole(lost_load_kwh))] : []),
      row("Cost", ({ cost }) => money(currency, cost)),
      row(is_for_shadow ? "Would have saved" : "Saved", saved),
    ]),
    note(`Up to ${clock(periods[0].until_s, status.timezone)}. The cost is for fuel, grid power, starts and wear.`),
    note((is_for_shadow
      ? "The saving is an estimate of how much less the same days would have cost with islet in control."
      : "The saving is an estimate, against a controller that starts and stops the machines at fixed battery levels, and has the same breakdowns.") + compared));
}
