// The dashboard: it polls the server, and says so plainly when what it shows is out of date.
"use strict";

const PAUSE_MS = 1000;
const PATIENCE_MS = 30000;
const failing = new Set();
let lastHeard = null;
let pulse = ["Connecting", "idle"];

async function get(path, query) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(`ui/${path}?${new URLSearchParams(query)}`, { signal });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function showConnection() {
  const lost = failing.size > 0;
  const [textContent, className] = lost ? ["Disconnected", "bad"] : pulse;
  if (byId("pulse").textContent !== textContent) {
    Object.assign(byId("pulse"), { textContent, className });
  }
  document.body.classList.toggle("offline", lost);
  byId("outage").hidden = !lost;
  if (!lost) lastHeard = new Date().toISOString().slice(11, 19);
  const age = lastHeard ? ` These figures are from ${lastHeard} UTC.` : "";
  byId("outage").textContent = lost ? `streamq is not answering.${age} Trying again.` : "";
}

// Run `step` now and after every pause, never two at once. The result asks for a run right away.
function poll(step) {
  let timer;
  let running = false;
  let again = false;
  async function run() {
    clearTimeout(timer);
    again = running;
    if (running) return;
    running = true;
    if (!document.hidden) {
      await step().then(
        () => failing.delete(step),
        () => failing.add(step),
      );
      showConnection();
    }
    running = false;
    timer = setTimeout(run, again ? 0 : PAUSE_MS);
  }
  document.addEventListener("visibilitychange", run);
  return run;
}

const refreshTable = poll(async () => {
  const asked = JSON.stringify(table.query);
  const view = await get("table", table.query);
  if (asked !== JSON.stringify(table.query)) return;
  pulse = view.pulse;
  byId("footer").textContent = view.footer;
  // With one queue there is no table to pick another from.
  if (view.total < 2) table.picked = view.riskiest ?? (location.hash ? table.picked : null);
  table.show(view);
  table.empty = !view.total;
  if (table.empty) await panel.show({ key: null, html: view.waiting, figures: {} });
  else if (panel.key === null) refreshPanel();
});

const refreshPanel = poll(async () => {
  const key = table.picked;
  if (key === null || table.empty !== false) return;
  const content = await get("panel", { key });
  if (key !== table.picked) return;
  if (content) await panel.show(content);
  else await panel.notice("No such queue", "It has sent nothing yet, or was dropped.");
});

table.start(refreshTable, () => {
  byId("panel").classList.add("loading");
  refreshPanel();
});
refreshTable();
