// The report: its rows and panels are packed in the page, the panels in the order of the rows.
"use strict";

function unpack(node) {
  const bytes = Uint8Array.from(atob(node.textContent), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

unpack(byId("packed-table")).then((all) => {
  const panels = document.querySelectorAll(".packed-panel");

  function refresh() {
    const { search, standing, start } = table.query;
    const found = all.rows.filter(
      (row) =>
        row.name.toLowerCase().includes(search.toLowerCase()) &&
        (!standing || standing === row.standing[0]),
    );
    const rows = found.slice(start, start + all.pageSize);
    table.show({ ...all, rows, start, matches: found.length, omitted: all.total - all.rows.length });
  }

  async function open() {
    const key = table.picked;
    const place = all.rows.findIndex((row) => row.key === key);
    if (place < 0) return panel.notice("No such queue", "Pick one from the table.");
    if (place >= panels.length) {
      const text =
        `This report has charts for the ${panels.length} riskiest queues. ` +
        "Run with --serve to see those of any queue.";
      return panel.notice(all.rows[place].name, text);
    }
    const content = await unpack(panels[place]);
    if (key === table.picked) await panel.show(content);
  }

  if (!all.total) return;
  table.start(refresh, open);
  refresh();
  open();
});
