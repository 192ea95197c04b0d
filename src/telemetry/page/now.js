// How things stand now.

import { clock, colour, dateName, element, figure, fill, fuelAmount, hasMachine, kilowatts, note, painted, renewables, SINKS, span, whole, words } from "./parts.js";

function fuelLasts({ days_left, capacity_litres }, unit) {
  if (days_left == null) return `of ${fuelAmount(unit, capacity_litres)}`;
  if (days_left >= 90) return "enough for more than 90 days";
  return days_left < 1.5 ? "enough for a day at most" : `enough for about ${whole(days_left)} days`;
}

// With whether it is urgent.
function fuelAdvice({ ration, order_by_s }, now, timezone) {
  const day = (seconds) => dateName(clock(seconds, timezone).slice(0, 10), { day: "numeric", month: "short" });
  if (ration?.is_overdue) return [`still waiting for the delivery of ${day(ration.due_s)}`, true];
  if (ration) return [`${ration.is_short ? "may not" : "should"} last until the delivery of ${day(ration.due_s)}`, ration.is_short];
  if (order_by_s == null) return ["", false];
  return order_by_s <= now ? ["order now", true] : [`order by ${day(order_by_s)}`, false];
}

// Only those that the site has.
function sourcesInWords(status) {
  const sources = [status.has_solar && "sun", status.has_wind && "wind", hasMachine(status, "diesel") && "genset", status.grid_setpoint_kw != null && "grid"];
  return new Intl.ListFormat("en-GB", { type: "disjunction" }).format(sources.filter(Boolean)) || "other source";
}

export function showTiles(status) {
  const { autonomy_days, autonomy_load_kw, lights, battery, tank, counts_litres, fuel_unit, totals, fuel, awaits_refuel, stores, grid_state, grid_cuts, notices, time, timezone } = status;
  const tile = (title, value, note, tone = "") =>
    element("div", "card", element("div", "muted", title), element("div", "figure", value), element("div", `muted ${tone}`, note));
  const withUnit = (value, digits, unit) => (value == null ? "unknown" : `${figure(value, digits)} ${unit}`);
  const tiles = [
    tile("Battery", withUnit(battery.soc == null ? null : 100 * battery.soc, 0, "%"), `of ${figure(battery.capacity_kwh)} kWh${battery.soc_doubt == null ? "" : `, give or take ${whole(100 * battery.soc_doubt)} %`}${battery.power_kw < -0.05 ? ", charging" : ""}`),
    tile("Stored energy lasts", autonomy_days == null ? "unknown" : span(24 * autonomy_days), `at ${kilowatts(autonomy_load_kw)}, with no ${sourcesInWords(status)}`),
  ];
  if (lights.blackouts) {
    const note = `${lights.blackouts} blackout${lights.blackouts > 1 ? "s" : ""} so far, ${whole(Math.ceil(lights.dark_seconds / 60))} min in all`;
    tiles.unshift(tile("Lights", lights.is_dark ? "off" : "on", note, lights.is_dark ? "bad" : ""));
  }
  if (lights.inverter_rests === "asleep") tiles.unshift(tile("Inverter", "asleep", "it wakes when something is switched on"));
  if (lights.inverter_rests === "switched_off") tiles.unshift(tile("Inverter", "switched off", "there is no power until someone switches it on", "warn"));
  if (tank) {
    const ahead = tank.kg == null || tank.reference_kg == null ? null : tank.kg - tank.reference_kg;
    const fullness = tank.kg == null ? `of ${figure(tank.capacity_kg)} kg` : `${whole((100 * tank.kg) / tank.capacity_kg)} % full`;
    const note = ahead == null ? fullness : `${fullness}; ${figure(Math.abs(ahead))} kg ${ahead < 0 ? "less" : "more"} than planned for the season`;
    tiles.push(tile("Hydrogen", withUnit(tank.kg, tank.capacity_kg < 50 ? 1 : 0, "kg"), note, ahead < -0.3 * tank.capacity_kg ? "bad" : ""));
    if (tank.days_left != null) {
      const [advice, isUrgent] = fuelAdvice(tank, Date.parse(time) / 1000, timezone);
      tiles.push(tile("Hydrogen lasts", tank.days_left >= 90 ? "over 90 days" : span(24 * tank.days_left), advice, isUrgent ? "bad" : ""));
    }
    for (const { name, bar, max_bar, celsius, min_c, max_c } of tank.vessels.filter(({ bar }) => bar != null)) {
      const limits = [max_bar != null && `at most ${figure(max_bar)} bar`, celsius != null && `${whole(celsius)} °C, of ${min_c} to ${max_c} allowed`];
      const isBeyond = bar > (max_bar ?? Infinity) || (celsius != null && (celsius < min_c || celsius > max_c));
      tiles.push(tile(`Pressure in “${name}”`, withUnit(bar, 1, "bar"), limits.filter(Boolean).join("; "), isBeyond ? "bad" : ""));
    }
  }
  for (const { name, store_name, level, is_measured, reserve, capacity_kwh, kwh_per_day } of stores) {
    const lasts = kwh_per_day > 0 ? `enough for ${span((24 * level * capacity_kwh) / kwh_per_day)}` : "nothing is drawn";
    tiles.push(tile(store_name ?? `What “${name}” fills`, `${is_measured ? "" : "about "}${whole(100 * level)} %`, lasts, level < reserve / 2 ? "bad" : ""));
  }
  if (grid_cuts || grid_state === "gone") {
    const note = grid_cuts ? `cut for about ${span(grid_cuts.mean_hours)} every ${span(24 / Math.max(grid_cuts.per_day, 0.01))}` : "no cut is on record yet";
    tiles.push(tile("Grid", { there: "on", gone: "off" }[grid_state] ?? grid_state ?? "unknown", note, grid_state === "gone" ? "warn" : ""));
  }
  for (const { of, from_s, until_s } of notices) {
    tiles.push(tile(`A ${of} is expected`, clock(from_s, timezone).slice(11, 16), `on ${clock(from_s, timezone).slice(0, 10)}, for ${span((until_s - from_s) / 3600)}`));
  }
  if (fuel) {
    const [advice, isUrgent] = fuelAdvice(fuel, Date.parse(time) / 1000, timezone);
    const parts = [fuelLasts(fuel, fuel_unit), advice].filter(Boolean);
    tiles.push(tile(fuel.is_measured ? "Fuel left" : "Fuel left, reckoned", fuelAmount(fuel_unit, fuel.litres), parts.join("; "), isUrgent ? "bad" : ""));
  } else if (awaits_refuel) tiles.push(tile("Fuel left", "unknown", "until you say that the tank is full"));
  else if (counts_litres) tiles.push(tile("Fuel burnt", fuelAmount(fuel_unit, totals.diesel_litres), "in all, by the fuel curves"));
  fill("tiles", ...tiles);
}

export function showFlows(status) {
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

// Each genset and flexible load speaks for itself; the modules of a stack are one.
const described = (entry) => (["diesel", "flexible_load"].includes(entry.machine) ? entry.units : [entry]);

// A device that answers is not healthy while an alarm names it.
function deviceState(device, alarms) {
  const alarm = alarms.find(({ subject }) => subject === device.name);
  if (device.asleep) return element("span", "good", "asleep");
  if (!device.up) return element("span", "bad", device.error ?? "lost");
  return alarm ? element("span", "bad", words(alarm.kind)) : element("span", "good", "answering");
}

const alarmTitle = ({ kind, subject }) => (kind.split("_").includes(subject) ? words(kind) : `${words(kind)} (${subject})`);

export function showLists({ alarms, by_hand, findings, devices }) {
  const request = by_hand?.is_asked ? [element("p", "alarm request", element("b", "", `Please ${by_hand.advice}.`))] : [];
  fill("alarms", ...request, ...alarms.map((alarm) => element("p", "alarm", element("b", "", `${alarmTitle(alarm)}: `), alarm.detail)));
  document.getElementById("findings-card").hidden = !findings.length;
  fill("findings", ...findings.map(({ sentence }) => element("li", "", sentence)));
  fill("devices", ...devices.map((device) => element("li", "row",
    element("span", "", device.name, " ", element("span", "muted", device.name === device.role ? "" : words(device.role))),
    deviceState(device, alarms))));
}

const moduleLine = ({ reason, run_hours, starts }) => element("p", "muted", `${reason} (${whole(run_hours)} hours, ${whole(starts)} starts)`);

export function showReasons({ machines, genset_times, shadow, by_hand }) {
  const items = (entry) => {
    const reasons = described(entry).map(({ reason }) => element("li", "", element("b", "", reason.slice(0, reason.indexOf(":"))), reason.slice(reason.indexOf(":"))));
    if (entry.machine === "diesel") reasons.at(-1).append(...genset_times.map((sentence) => element("p", "when", sentence)));
    if (described(entry).length < entry.units.length) reasons[0].append(...entry.units.map(moduleLine));
    return reasons;
  };
  fill("reasons-title", by_hand ? "What to do with the genset" : shadow ? "What islet would run, and why" : "What is running, and why");
  fill("reasons", ...(machines.length ? machines.flatMap(items) : [note("The site has no machine to start.")]));
}
