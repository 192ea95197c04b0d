// Fetches the status, and has each card show its part.

import { showComingDay, showOutlook, showSeasons } from "./ahead.js";
import { showFlows, showLists, showReasons, showTiles } from "./now.js";
import { showOrders, showServices } from "./orders.js";
import { figure, fill } from "./parts.js";
import { showPast, showPeriods, showRecent } from "./past.js";

const REFRESH_MS = 2000;

function showMode(text, tone) {
  Object.assign(document.getElementById("mode"), { textContent: text, className: `badge ${tone}` });
}

function show(status) {
  const count = status.alarms.length;
  const mode = status.by_hand ? "advising: you start the genset" : status.shadow ? "shadow mode: nothing is written" : "in control";
  showMode(count ? `${mode}, ${count} alarm${count > 1 ? "s" : ""}` : mode, count ? "bad" : status.shadow && !status.by_hand ? "warn" : "good");
  fill("time", status.local_time);
  fill("name", status.site_name ?? "islet");
  document.title = status.site_name ? `${status.site_name} · islet` : "islet";
  const learning = status.learning.in_progress ? ", learning now" : "";
  fill("about", `islet ${status.version}, policy “${status.policy}”, learned from ${figure(status.learning.history_days)} days of history${learning}`);
  [showTiles, showOrders, showServices, showReasons, showComingDay, showFlows, showPast, showOutlook, showPeriods, showSeasons, showRecent, showLists].forEach((part) => part(status));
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
