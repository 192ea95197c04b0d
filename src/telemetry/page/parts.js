// What the cards are made of. Everything from the daemon enters the page as text nodes, never as markup.

export const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
export const SINKS = ["electrolyzer", "flexible_load"];
// A hidden frame has no width, and a chart needs more than its margins.
const CHART = { left: 38, top: 8, bottom: 20, narrowest: 80 };

export const colour = (name) => `var(--${name})`;
export const words = (key) => (key === "diesel" ? "genset" : key.replaceAll("_", " "));
export const figure = (value, digits = 0) => (value == null ? "unknown" : value.toFixed(digits));
export const kilowatts = (kw) => (kw == null ? "unknown" : `${figure(kw, Math.abs(kw) < 9.95 ? 1 : 0)} kW`);
export const whole = (value) => Math.round(value).toLocaleString("en").replace("-0", "0");
export const money = (currency, value) => `${value <= -0.5 ? "−" : ""}${currency}${whole(Math.abs(value))}`;
export const fuelAmount = (unit, litres) => `${whole(litres / unit.litres)} ${unit.name}`;
export const span = (hours) => (hours < 1.5 ? `${whole(60 * hours)} min` : hours < 48 ? `${whole(hours)} hours` : `${whole(hours / 24)} days`);
export const fill = (id, ...children) => document.getElementById(id).replaceChildren(...children);

const formats = {};

// In the site's zone, as 2024-01-31 13:00. A browser may not know a zone that is new.
export function clock(seconds, timezone) {
  const format = (timeZone) => (formats[timeZone] ??= new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "short" })).format(seconds * 1000);
  try {
    return format(timezone ?? "UTC");
  } catch {
    return `${format("UTC")} UTC`;
  }
}

export function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

export function painted(node, style) {
  Object.assign(node.style, style);
  return node;
}

export function shape(tag, attributes, style = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.textContent = text;
  return painted(node, style);
}

// A chart whose x runs from 0 to 1.
export function chart(id, low, high, xLabels, legend, { height = 220, unit } = {}) {
  const width = Math.max(CHART.narrowest, document.getElementById(id).clientWidth);
  const x = (share) => CHART.left + share * (width - CHART.left - 2);
  const y = (value) => CHART.top + ((high - value) / (high - low || 1)) * (height - CHART.top - CHART.bottom);
  const svg = shape("svg", { width, height, role: "img", "aria-label": legend.map((item) => item[0]).join(", ") });
  const rough = (high - low || 1) / (height > 150 ? 5 : 2);
  const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  for (let value = Math.ceil(low / step) * step; value <= high; value += step) {
    svg.append(shape("line", { x1: x(0), x2: x(1), y1: y(value), y2: y(value) }, { stroke: colour("rule") }));
    svg.append(shape("text", { x: x(0) - 5, y: y(value) + 4, "text-anchor": "end" }, {}, Number(value.toPrecision(6))));
  }
  xLabels.forEach(([share, text]) => svg.append(shape("text", { x: x(share), y: height - 4, "text-anchor": "middle" }, {}, text)));
  const keys = legend.map(([text, name]) => element("span", "", painted(element("i", ""), { background: colour(name) }), text));
  fill(id, svg, element("div", "legend muted", ...keys, ...(unit ? [`in ${unit}`] : [])));
  const path = (points) => points.map(([share, value]) => `${x(share).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
  return {
    line: (points, name, style) => svg.append(shape("polyline", { points: path(points) }, { fill: "none", stroke: colour(name), ...style })),
    area: (points, name, opacity = 0.85) => svg.append(shape("polygon", { points: path(points) }, { fill: colour(name), opacity })),
    box: (from, to, bottom, top, name, opacity = 0.85) =>
      svg.appendChild(shape("rect", { x: x(from), y: y(top), width: x(to) - x(from), height: Math.max(0, y(bottom) - y(top)) }, { fill: colour(name), opacity })),
    dot: (share, value, name) => svg.append(shape("circle", { cx: x(share), cy: y(value), r: 5 }, { fill: colour(name) })),
  };
}

// Cuts a list wherever two neighbours do not belong together.
export function runs(items, isBreak) {
  const result = [];
  items.forEach((item, i) => (i && !isBreak(items[i - 1], item) ? result.at(-1).push(item) : result.push([item])));
  return result;
}

export const renewables = (status) => ["solar", "wind"].filter((name) => status[`has_${name}`]);
export const hasMachine = ({ machines }, name) => machines.some((entry) => entry.machine === name);
export const table = (rows) => element("table", "", ...rows.map(([title, ...cells]) => element("tr", "", element("th", "", title), ...cells.map((cell) => element("td", "", cell)))));

// Whole hours by the site's clock, as many as fit. Midnight is named by its weekday.
export function clockLabels(id, from, until, timezone) {
  const most = document.getElementById(id).clientWidth / 52;
  const every = [1, 2, 3, 6, 12, 24].find((hours) => (until - from) / 3600 / hours <= most) ?? 24;
  const labels = [];
  for (let seconds = Math.ceil(from / 900) * 900; seconds < until; seconds += 900) {
    const [date, time] = clock(seconds, timezone).split(" ");
    if (!time.endsWith(":00") || Number(time.slice(0, 2)) % every) continue;
    labels.push([(seconds - from) / (until - from), time === "00:00" ? dateName(date, { weekday: "short" }) : time]);
    seconds += 2700;
  }
  return labels.filter(([share]) => share < 0.96);
}

export const dateName = (date, parts) => new Date(`${date}T12:00Z`).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });
export const note = (text) => element("p", "muted", text);
