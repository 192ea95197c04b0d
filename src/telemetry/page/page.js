"use strict";
// Everything from the daemon enters the page as text nodes, never as markup.

const REFRESH_MS = 2000;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const SINKS = ["electrolyzer", "flexible_load"];
const CHART = { height: 220, left: 38, top: 8, bottom: 20 };

const colour = (name) => `var(--${name})`;
const words = (key) => key.replaceAll("_", " ");
const figure = (value, digits = 0) => (value == null ? "unknown" : value.toFixed(digits));
const kilowatts = (kw) => (kw == null ? "unknown" : `${figure(kw, Math.abs(kw) < 9.95 ? 1 : 0)} kW`);
const whole = (value) => Math.round(value).toLocaleString("en").replace("-0", "0");
const money = (currency, value) => `${value <= -0.5 ? "−" : ""}${currency}${whole(Math.abs(value))}`;
const span = (hours) => (hours < 1.5 ? `${whole(60 * hours)} min` : hours < 48 ? `${whole(hours)} hours` : `${whole(hours / 24)} days`);
const fill = (id, ...children) => document.getElementById(id).replaceChildren(...children);

// In the site's zone, as 2024-01-31 13:00. A browser may not know a zone that is new.
function clock(seconds, timezone) {
  const format = (timeZone) => new Date(seconds * 1000).toLocaleString("sv", { timeZone }).slice(0, 16);
  try {
    return format(timezone ?? "UTC");
  } catch {
    return `${format("UTC")} UTC`;
  }
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function painted(node, style) {
  Object.assign(node.style, style);
  return node;
}

function shape(tag, attributes, style = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.textContent = text;
  return painted(node, style);
}

// A chart whose x runs from 0 to 1.
function chart(id, low, high, xLabels, legend) {
  const width = document.getElementById(id).clientWidth;
  const x = (share) => CHART.left + share * (width - CHART.left - 2);
  const y = (value) => CHART.top + ((high - value) / (high - low || 1)) * (CHART.height - CHART.top - CHART.bottom);
  const svg = shape("svg", { width, height: CHART.height, role: "img", "aria-label": legend.map((item) => item[0]).join(", ") });
  const rough = (high - low || 1) / 5;
  const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  for (let value = Math.ceil(low / step) * step; value <= high; value += step) {
    svg.append(shape("line", { x1: x(0), x2: x(1), y1: y(value), y2: y(value) }, { stroke: colour("rule") }));
    svg.append(shape("text", { x: x(0) - 5, y: y(value) + 4, "text-anchor": "end" }, {}, Number(value.toPrecision(6))));
  }
  xLabels.forEach(([share, text]) => svg.append(shape("text", { x: x(share), y: CHART.height - 4, "text-anchor": "middle" }, {}, text)));
  const keys = legend.map(([text, name]) => element("span", "", painted(element("i", ""), { background: colour(name) }), text));
  fill(id, svg, element("div", "legend muted", ...keys));
  const path = (points) => points.map(([share, value]) => `${x(share).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
  return {
    line: (points, name, style) => svg.append(shape("polyline", { points: path(points) }, { fill: "none", stroke: colour(name), ...style })),
    area: (points, name) => svg.append(shape("polygon", { points: path(points) }, { fill: colour(name), opacity: 0.85 })),
    dot: (share, value, name) => svg.append(shape("circle", { cx: x(share), cy: y(value), r: 5 }, { fill: colour(name) })),
  };
}

// Cuts a list wherever two neighbours do not belong together.
function runs(items, isBreak) {
  const result = [];
  items.forEach((item, i) => (i && !isBreak(items[i - 1], item) ? result.at(-1).push(item) : result.push([item])));
  return result;
}

function showTiles({ autonomy_days, lights, battery, tank, currency, counts_litres, totals, fuel, stores, grid_state, grid_cuts, notices, advice, time, timezone }) {
  const tile = (title, value, note, tone = "") =>
    element("div", "card", element("div", "muted", title), element("div", "figure", value), element("div", `muted ${tone}`, note));
  const withUnit = (value, digits, unit) => (value == null ? "unknown" : `${figure(value, digits)} ${unit}`);
  const tiles = [
    tile("Autonomy", withUnit(autonomy_days, 1, "days"), "of load, on stored energy alone"),
    tile("Battery", withUnit(battery.soc == null ? null : 100 * battery.soc, 0, "%"), `of ${figure(battery.capacity_kwh)} kWh`),
  ];
  if (lights.blackouts) {
    const note = `${lights.blackouts} blackout${lights.blackouts > 1 ? "s" : ""} so far, ${whole(Math.ceil(lights.dark_seconds / 60))} min in all`;
    tiles.unshift(tile("Lights", lights.is_dark ? "off" : "on", note, lights.is_dark ? "bad" : ""));
  }
  if (tank) {
    const ahead = tank.kg == null || tank.reference_kg == null ? null : tank.kg - tank.reference_kg;
    const note = ahead == null ? `of ${figure(tank.capacity_kg)} kg` : `${figure(Math.abs(ahead))} kg ${ahead < 0 ? "below" : "above"} its reference`;
    tiles.push(tile("Hydrogen", withUnit(tank.kg, tank.capacity_kg < 50 ? 1 : 0, "kg"), note, ahead < -0.3 * tank.capacity_kg ? "bad" : ""));
    if (tank.price_per_kg != null) tiles.push(tile("Hydrogen is worth", `${currency}${figure(tank.price_per_kg, 2)}/kg`, "for this date and level"));
  }
  for (const { name, level, is_measured, reserve, capacity_kwh, kwh_per_day } of stores) {
    const lasts = kwh_per_day > 0 ? `enough for ${span((24 * level * capacity_kwh) / kwh_per_day)}` : "nothing is drawn";
    tiles.push(tile(name, `${is_measured ? "" : "about "}${whole(100 * level)} %`, lasts, level < reserve / 2 ? "bad" : ""));
  }
  if (grid_cuts || grid_state === "gone") {
    const note = grid_cuts ? `cut for about ${span(grid_cuts.mean_hours)} every ${span(24 / Math.max(grid_cuts.per_day, 0.01))}` : "no cut is on record yet";
    tiles.push(tile("Grid", { there: "on", gone: "off" }[grid_state] ?? grid_state ?? "unknown", note, grid_state === "gone" ? "warn" : ""));
  }
  for (const { of, from_s, until_s } of notices) {
    tiles.push(tile(`A ${of} is expected`, clock(from_s, timezone).slice(11, 16), `on ${clock(from_s, timezone).slice(0, 10)}, for ${span((until_s - from_s) / 3600)}`));
  }
  if (fuel?.ration) {
    const { due_s, is_overdue, is_short } = fuel.ration;
    const outlook = is_overdue ? "still waiting for the delivery of" : is_short ? "may not last until" : "should last until";
    tiles.push(tile("Fuel left", `${whole(fuel.litres)} litres`, `${outlook} ${clock(due_s, timezone).slice(0, 10)}`, is_overdue || is_short ? "bad" : ""));
  } else if (fuel) {
    const isLate = fuel.order_by_s != null && fuel.order_by_s <= Date.parse(time) / 1000;
    const lasting = advice.outlook && counts_litres ? "enough for 90 days" : `of ${whole(fuel.capacity_litres)} litres`;
    const note = fuel.order_by_s == null ? lasting : isLate ? "order now" : `order by ${clock(fuel.order_by_s, timezone).slice(0, 10)}`;
    tiles.push(tile("Fuel left", `${whole(fuel.litres)} litres`, note, isLate ? "bad" : ""));
  } else if (counts_litres) tiles.push(tile("Fuel burnt", withUnit(totals.diesel_litres, 0, "litres"), "in all, by the fuel curves"));
  fill("tiles", ...tiles);
}

const renewables = (status) => ["solar", "wind"].filter((name) => status[`has_${name}`]);
const hasMachine = ({ machines }, name) => machines.some((entry) => entry.machine === name);
const table = (rows) => element("table", "", ...rows.map(([title, ...cells]) => element("tr", "", element("th", "", title), ...cells.map((cell) => element("td", "", cell)))));

function showOutlook(status) {
  const { advice: { outlook }, tank, counts_litres, timezone } = status;
  fill("outlook-chart");
  if (!outlook) return fill("outlook", element("p", "muted", "This comes soon after learning, if the history has the same days of an earlier year."));
  const { likely, worst, years } = outlook;
  const row = (title, key) => [title, whole(likely[key]), whole(worst[key])];
  const diesel = counts_litres ? row("Diesel needed, litres", "diesel_litres") : row("Diesel needed, kWh", "diesel_kwh");
  const atRisk = worst.lost_load_kwh >= 0.5;
  fill("outlook",
    element("p", atRisk ? "warn" : "good", atRisk ? "Some load would be lost in the worst recorded year." : "The load is met in every recorded year."),
    table([["", "likely", "worst"], ...(tank ? [row("The tank's lowest, kg", "lowest_tank_kg")] : []), ...(hasMachine(status, "diesel") ? [diesel] : []), row("Load at risk, kWh", "lost_load_kwh"), ...(status.stores.length ? [row("Flexible loads go short, kWh", "unmet_draw_kwh")] : [])]),
    element("p", "muted", `From ${years} recorded year${years > 1 ? "s" : ""}. About one year in ${years + 1} is worse than their worst.`));
  if (!tank && !counts_litres) return;
  const [key, what, name] = tank ? ["tank_kg", "tank, kg", "fuel_cell"] : ["litres_by_day", "litres burnt", "diesel"];
  const dates = [10, 45, 80].map((day) => [day / 90, clock(outlook.from_s + day * 86400, timezone).slice(0, 10)]);
  const plot = chart("outlook-chart", 0, tank ? tank.capacity_kg : 1.05 * worst.diesel_litres, dates, [[`${what}: likely`, name], ["worst", "bad"]]);
  const path = (season) => season[key].map((value, day) => [(day + 1) / 90, value]);
  plot.line(path(worst), "bad", { strokeWidth: 2, strokeDasharray: "5 3" });
  plot.line(path(likely), name, { strokeWidth: 3 });
}

function showPeriods(status) {
  const { advice: { periods, is_for_shadow }, currency, counts_litres } = status;
  fill("periods-title", is_for_shadow ? "What islet would have saved" : "What it saved");
  if (!periods.length) return fill("periods", element("p", "muted", "This comes within an hour of the first recorded intervals."));
  const row = (title, cell) => [title, ...periods.map(cell)];
  const saved = ({ saving }) => element("b", "", saving == null ? "–" : money(currency, saving));
  const compared = periods.at(-1).compared_days < periods.at(-1).measured_days ? ` It covers the ${figure(periods.at(-1).compared_days, 1)} days since the mode changed.` : "";
  fill("periods",
    table([
      row("The last", ({ period }) => period),
      row("Days measured", ({ measured_days }) => figure(measured_days, measured_days < 9.95 ? 1 : 0)),
      row("Renewable", ({ renewable_share }) => `${whole(100 * renewable_share)} %`),
      ...(counts_litres ? [row("Litres", ({ diesel_litres }) => whole(diesel_litres))] : []),
      ...(hasMachine(status, "diesel") ? [row("Genset starts", ({ diesel_starts }) => whole(diesel_starts))] : []),
      row("Cost", ({ cost }) => money(currency, cost)),
      row(is_for_shadow ? "Would have saved" : "Saved", saved),
    ]),
    element("p", "muted", (is_for_shadow ? "An estimate: islet on a model of the plant, against what the site really did." : "An estimate: the threshold rule on a model of the plant, against what the site really did.") + compared));
}

function showFlows(status) {
  const negated = (kw) => (kw == null ? null : -kw);
  const flows = [
    ...renewables(status).map((name) => [name, status[`${name}_kw`]]),
    ...(status.grid_setpoint_kw == null ? [] : [["grid", status.grid_kw]]),
    ...status.machines.flatMap(({ machine, power_kw, units }) => {
      const signed = (kw) => (SINKS.includes(machine) ? negated(kw) : kw);
      const isByName = machine === "flexible_load" || (machine === "diesel" && units.length > 1);
      return isByName ? units.map((unit) => [machine, signed(unit.power_kw), unit.name]) : [[machine, signed(power_kw)]];
    }),
    ["battery", status.battery.power_kw],
    ["load", negated(status.load_kw)],
  ];
  const most = Math.max(1e-9, ...flows.map(([, kw]) => Math.abs(kw ?? 0)));
  const side = (name, kw) => element("div", "", painted(element("div", "bar"), { width: `${(98 * Math.max(0, kw)) / most}%`, background: colour(name) }));
  const rows = flows.map(([name, kw, label]) =>
    element("div", "flow", element("span", "", label ?? words(name)), side(name, -kw), side(name, kw), element("span", "", kilowatts(kw == null ? null : Math.abs(kw)))));
  fill("flows", element("div", "flow muted", ...["", "takes", "gives", ""].map((text) => element("span", "", text))), ...rows);
}

function showSeasons({ tank, seasons, charts, year_phase }) {
  document.getElementById("seasons-card").hidden = !tank;
  if (!tank) return;
  const months = MONTHS.map((name, i) => [(i + 0.5) / 12, innerWidth < 500 ? name[0] : name]);
  const plot = chart("seasons", 0, tank.capacity_kg, months, [["tank", "fuel_cell"], ["reference", "ink"], ["past years with hindsight", "grid"]]);
  const daily = (kgs) => kgs.map((kg, day) => [day / 365, kg]);
  seasons.past_years.forEach((year) => plot.line(daily(year.optimal_kg), "grid", { opacity: 0.4 }));
  plot.line(daily(seasons.reference_kg), "ink", { strokeWidth: 2, strokeDasharray: "5 3" });
  const phase = (seconds) => (seconds * 1000 - Date.UTC(new Date(seconds * 1000).getUTCFullYear(), 0)) / (366 * 864e5);
  const measured = charts.daily_tank_kg.map(([seconds, kg]) => [phase(seconds), kg]);
  runs(measured, (a, b) => Math.abs(b[0] - a[0]) > 0.02).forEach((run) => plot.line(run, "fuel_cell", { strokeWidth: 3 }));
  if (tank.kg != null) plot.dot(year_phase, tank.kg, "fuel_cell");
}

function showRecent(status) {
  const { charts, time, grid_setpoint_kw } = status;
  const now = Date.parse(time) / 1000;
  const share = (seconds) => 1 - (now - seconds) / (48 * 3600);
  const points = charts.last_48_hours.filter((point) => share(point.time_s) >= 0 && share(point.time_s) <= 1);
  if (points.length < 2) return fill("recent", element("p", "muted", "No intervals are recorded yet."));
  const has = (name) => hasMachine(status, name);
  const sources = [...renewables(status).reverse(), ...["fuel_cell", "diesel"].filter(has), ...(grid_setpoint_kw == null ? [] : ["grid"])];
  const stacked = (point, count) => sources.slice(0, count).reduce((sum, name) => sum + point[`${name}_kw`], 0);
  const high = Math.max(...points.map((point) => Math.max(point.load_kw, stacked(point, sources.length))));
  const sinks = SINKS.filter(has);
  const sunk = (point, count) => -sinks.slice(0, count).reduce((sum, name) => sum + point[`${name}_kw`], 0);
  const low = Math.min(...points.map((point) => sunk(point, sinks.length)));
  const hours = [42, 30, 18, 6].map((ago) => [1 - ago / 48, `${ago} h ago`]);
  const plot = chart("recent", low, 1.05 * high, hours, [...sources, ...sinks, "load"].map((name) => [words(name), name]));
  for (const run of runs(points, (a, b) => b.time_s - a.time_s > 4 * 3600)) {
    const edge = (value) => run.map((point) => [share(point.time_s), value(point)]);
    sources.forEach((name, i) => plot.area([...edge((point) => stacked(point, i + 1)), ...edge((point) => stacked(point, i)).reverse()], name));
    sinks.forEach((name, i) => plot.area([...edge((point) => sunk(point, i + 1)), ...edge((point) => sunk(point, i)).reverse()], name));
    plot.line(edge((point) => point.load_kw), "load", { strokeWidth: 2 });
  }
}

// Each genset and flexible load speaks for itself; the modules of a stack are one.
const described = (entry) => (["diesel", "flexible_load"].includes(entry.machine) ? entry.units : [entry]);

// A device that answers is not healthy while an alarm names it.
function deviceState(device, alarms) {
  const alarm = alarms.find(({ subject }) => subject === device.name);
  if (device.asleep) return element("span", "good", "asleep");
  if (!device.up) return element("span", "bad", device.error ?? "lost");
  return alarm ? element("span", "bad", words(alarm.kind)) : element("span", "good", "answering");
}

function showLists({ alarms, findings, machines, devices, events, timezone }) {
  fill("alarms", ...alarms.map((alarm) => element("p", "alarm", element("b", "", `${words(alarm.kind)}: `), `${alarm.subject}: ${alarm.detail}`)));
  document.getElementById("findings-card").hidden = !findings.length;
  fill("findings", ...findings.map(({ sentence }) => element("li", "", sentence)));
  fill("reasons", ...machines.flatMap(described).map(({ reason }) => {
    const colon = reason.indexOf(":");
    return element("li", "", element("b", "", reason.slice(0, colon)), reason.slice(colon));
  }));
  fill("devices", ...devices.map((device) => element("li", "row",
    element("span", "", device.name, " ", element("span", "muted", device.name === device.role ? "" : words(device.role))),
    deviceState(device, alarms))));
  const latest = events.slice(-8).reverse().map((event) => element("li", "", element("span", "muted", clock(event.time_s, timezone)), " ", event.text));
  fill("events", ...(latest.length ? latest : [element("li", "muted", "None.")]));
}

function showMode(text, tone) {
  Object.assign(document.getElementById("mode"), { textContent: text, className: `badge ${tone}` });
}

function show(status) {
  const count = status.alarms.length;
  const mode = status.shadow ? "shadow mode: nothing is written" : "in control";
  showMode(count ? `${mode}, ${count} alarm${count > 1 ? "s" : ""}` : mode, count ? "bad" : status.shadow ? "warn" : "good");
  fill("time", status.local_time);
  fill("name", status.site_name ?? "islet");
  document.title = status.site_name ? `${status.site_name} · islet` : "islet";
  const learning = status.learning.in_progress ? ", learning now" : "";
  fill("about", `islet ${status.version}, policy “${status.policy}”, learned from ${figure(status.learning.history_days)} days of history${learning}`);
  [showTiles, showFlows, showOutlook, showPeriods, showSeasons, showRecent, showLists].forEach((part) => part(status));
}

async function refresh() {
  let status = null;
  try {
    const response = await fetch("api/status", { signal: AbortSignal.timeout(8000) });
    if (response.ok) status = await response.json();
  } catch {
    // Shown below as a lost connection.
  }
  setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("stale", !status);
  if (status) show(status);
  else showMode("no answer from islet: these values are old", "bad");
}

refresh();
