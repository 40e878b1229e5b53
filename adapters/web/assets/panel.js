// One queue's verdict, figures and charts. Its markup comes escaped from the templates.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const panel = {
  key: null,
  html: null,
  plots: new Map(),

  // Plots outlive the markup around them, so that an update keeps a zoom and does not flicker.
  async show({ key, html, figures }) {
    const changed = key !== this.key;
    if (html !== this.html) byId("panel").innerHTML = html;
    Object.assign(this, { key, html });
    byId("panel").classList.remove("loading");
    for (const [name, { node }] of this.plots) {
      if (changed || !(name in figures)) {
        Plotly.purge(node);
        this.plots.delete(name);
      }
    }
    const drawings = [];
    for (const place of byId("panel").querySelectorAll(".plot")) {
      const name = place.dataset.chart;
      if (!this.plots.has(name)) this.plots.set(name, { node: place });
      const plot = this.plots.get(name);
      if (plot.node !== place) place.replaceWith(plot.node);
      const drawn = JSON.stringify(figures[name]);
      if (drawn !== plot.drawn) drawings.push([Object.assign(plot, { drawn }), figures[name]]);
    }
    const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    const config = { responsive: true, displayModeBar: false, showTips: false };
    await Promise.all(
      drawings.map(([{ node }, { data, layout }]) =>
        Plotly.react(node, data, { ...layout, dragmode, uirevision: "kept" }, config),
      ),
    );
  },

  notice(title, text) {
    const card = element("section", "", "card empty");
    card.append(element("h2", title), element("p", text));
    return this.show({ key: null, html: card.outerHTML, figures: {} });
  },
};
