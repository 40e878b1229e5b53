// The table of queues. It holds one page of rows, so its cost does not grow with the fleet.
"use strict";

const table = {
  query: { search: "", standing: "", start: 0 },
  picked: null,
  drawn: null,

  // `refresh` must fetch the rows for `query` and call `show`; `open` must show the picked queue.
  start(refresh, open) {
    this.ask = (change) => {
      Object.assign(this.query, { start: 0 }, change);
      refresh();
    };
    const follow = () => {
      this.picked = new URLSearchParams(location.hash.slice(1)).get("key");
    };
    addEventListener("hashchange", () => {
      follow();
      refresh();
      open();
    });
    follow();
    byId("search").addEventListener("input", (event) => this.ask({ search: event.target.value }));
  },

  show(view) {
    this.picked ??= view.riskiest;
    this.query.start = view.start;
    const { footer, ...shown } = view;
    const drawn = JSON.stringify([shown, this.picked, this.query]);
    if (drawn === this.drawn) return;
    this.drawn = drawn;
    const focus = document.activeElement.dataset.focus;
    byId("fleet").hidden = view.total < 2;
    byId("summary").textContent = view.summary;
    byId("standings").replaceChildren(...this.filters(view.standings));
    const labels = ["Queue", "State", ...view.columns];
    byId("columns").replaceChildren(...labels.map((label) => element("th", label)));
    byId("rows").replaceChildren(...view.rows.map((row) => this.row(row, view.columns)));
    this.pager(view);
    for (const button of byId("fleet").querySelectorAll("[data-focus]")) {
      if (button.dataset.focus === focus) button.focus({ preventScroll: true });
    }
  },

  filters(standings) {
    const chosen = this.query.standing;
    // A filter stays on offer when its last queue has left it, or it could never be lifted.
    if (chosen && !standings.some(([label]) => label === chosen)) {
      standings = [...standings, [chosen, "idle", 0]];
    }
    return standings.map(([label, tone, count]) => {
      const button = element("button", `${label} ${count.toLocaleString("en")}`, `badge ${tone}`);
      button.dataset.focus = `filter ${label}`;
      button.setAttribute("aria-pressed", label === chosen);
      button.onclick = () => this.ask({ standing: label === chosen ? "" : label });
      return button;
    });
  },

  row({ key, name, standing: [label, tone], cells }, columns) {
    const row = element("tr");
    const button = Object.assign(element("button", name), { title: name });
    button.dataset.focus = `queue ${key}`;
    row.insertCell().append(button);
    row.insertCell().append(element("span", label, `badge ${tone}`));
    for (const [place, [hedge, figure]] of cells.entries()) {
      const cell = row.insertCell();
      cell.dataset.label = columns[place];
      if (figure === "not known") cell.className = "unknown";
      cell.append(element("small", hedge && `${hedge} `), figure);
    }
    row.setAttribute("aria-current", key === this.picked);
    row.onclick = () => {
      location.hash = new URLSearchParams({ key });
      byId("panel").scrollIntoView({ behavior: "smooth" });
    };
    return row;
  },

  pager({ start, rows, matches, pageSize, omitted }) {
    const [first, last, all] = [start + 1, start + rows.length, matches].map((count) =>
      count.toLocaleString("en"),
    );
    byId("range").textContent =
      (matches ? `${first}–${last} of ${all}, riskiest first.` : "No queue matches.") +
      (omitted ? ` ${omitted.toLocaleString("en")} more did not fit in this report.` : "");
    for (const [id, to] of [["previous", start - pageSize], ["next", start + pageSize]]) {
      const [hidden, disabled] = [matches <= pageSize, to < 0 || to >= matches];
      Object.assign(byId(id), { hidden, disabled, onclick: () => this.ask({ start: to }) });
    }
  },
};
