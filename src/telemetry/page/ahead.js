// The coming day, the coming months, and the tank's year.

import { MONTHS, chart, clock, clockLabels, dateName, element, fill, hasMachine, note, runs, table, whole } from "./parts.js";

export function showComingDay(status) {
  const { expected, timezone, shadow, policy } = status;
  fill("coming-note");
  document.getElementById("coming").parentElement.hidden = Boolean(status.by_hand);
  if (!expected) return fill("coming", note(policy === "paper" ? "This policy does not look ahead." : "This comes once islet knows a whole day of the site, and the battery's level."));
  const { from_s, step_s, low_soc, likely_soc, high_soc, genset_chance } = expected;
  const steps = likely_soc.length;
  const legend = [["battery, %", "battery"], ...(hasMachine(status, "diesel") ? [["genset: the darker, the likelier", "diesel"]] : [])];
  const plot = chart("coming", 0, 100, clockLabels("coming", from_s, from_s + steps * step_s, timezone), legend);
  genset_chance.forEach((chance, i) => chance && plot.box(i / steps, (i + 1) / steps, 0, 100, "diesel", 0.5 * chance).setAttribute("shape-rendering", "crispEdges"));
  const path = (levels) => levels.map((soc, i) => [(i + 1) / steps, 100 * soc]);
  plot.area([...path(high_soc), ...path(low_soc).reverse()], "battery", 0.3);
  plot.line(path(likely_soc), "battery", { strokeWidth: 3 });
  fill("coming-note", `${shadow ? "If islet were in control. " : ""}It goes by the site's recent weeks, and knows no weather forecast. The level stays in the band most of the time.`);
}

export function showOutlook(status) {
  const { advice: { outlook }, tank, counts_litres, fuel_unit, timezone } = status;
  fill("outlook-chart");
  if (!outlook) return fill("outlook", note("This comes soon after learning, if the history has the same days of an earlier year."));
  const { likely, worst, years } = outlook;
  const row = (title, key, inOne = 1) => [title, whole(likely[key] / inOne), whole(worst[key] / inOne)];
  const needed = `${fuel_unit.fuel[0].toUpperCase()}${fuel_unit.fuel.slice(1)} needed`;
  const diesel = counts_litres ? row(`${needed}, ${fuel_unit.name}`, "diesel_litres", fuel_unit.litres) : row(`${needed}, kWh`, "diesel_kwh");
  const atRisk = worst.lost_load_kwh >= 0.5;
  fill("outlook",
    element("p", atRisk ? "warn" : "good", atRisk ? "Some load would be lost in the worst recorded year." : "The load is met in every recorded year."),
    table([["", "likely", "worst"], ...(tank ? [row("The tank's lowest, kg", "lowest_tank_kg")] : []), ...(hasMachine(status, "diesel") ? [diesel] : []), row("Load at risk, kWh", "lost_load_kwh"), ...(status.stores.length ? [row("Flexible loads go short, kWh", "unmet_draw_kwh")] : [])]),
    element("p", "muted", `From ${years} recorded year${years > 1 ? "s" : ""}. About one year in ${years + 1} is worse than their worst.`));
  if (!tank && !counts_litres) return;
  const [key, what, name, inOne] = tank ? ["tank_kg", "tank, kg", "fuel_cell", 1] : ["litres_by_day", `${fuel_unit.name} burnt`, "diesel", fuel_unit.litres];
  const dates = [10, 45, 80].map((day) => [day / 90, dateName(clock(outlook.from_s + day * 86400, timezone).slice(0, 10), { day: "numeric", month: "short" })]);
  const plot = chart("outlook-chart", 0, tank ? tank.capacity_kg : (1.05 * worst.diesel_litres) / inOne, dates, [[`${what}: likely`, name], ["worst", "bad"]]);
  const path = (season) => season[key].map((value, day) => [(day + 1) / 90, value / inOne]);
  plot.line(path(worst), "bad", { strokeWidth: 2, strokeDasharray: "5 3" });
  plot.line(path(likely), name, { strokeWidth: 3 });
}

export function showSeasons({ tank, seasons, charts, year_phase }) {
  document.getElementById("seasons-card").hidden = !tank;
  if (!tank) return;
  const months = MONTHS.map((name, i) => [(i + 0.5) / 12, innerWidth < 500 ? name[0] : name]);
  const plot = chart("seasons", 0, tank.capacity_kg, months, [["tank", "fuel_cell"], ["planned", "ink"], ["past years with hindsight", "grid"]]);
  const daily = (kgs) => kgs.map((kg, day) => [day / 365, kg]);
  seasons.past_years.forEach((year) => plot.line(daily(year.optimal_kg), "grid", { opacity: 0.4 }));
  plot.line(daily(seasons.reference_kg), "ink", { strokeWidth: 2, strokeDasharray: "5 3" });
  const phase = (seconds) => (seconds * 1000 - Date.UTC(new Date(seconds * 1000).getUTCFullYear(), 0)) / (366 * 864e5);
  const measured = charts.daily_tank_kg.map(([seconds, kg]) => [phase(seconds), kg]);
  runs(measured, (a, b) => Math.abs(b[0] - a[0]) > 0.02).forEach((run) => plot.line(run, "fuel_cell", { strokeWidth: 3 }));
  if (tank.kg != null) plot.dot(year_phase, tank.kg, "fuel_cell");
}
