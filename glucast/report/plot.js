// What every chart shares: the numbers, the chosen unit, and how Plotly is called.
"use strict";

const byId = (id) => document.getElementById(id);
const all = (selector) => document.querySelectorAll(selector);
const data = JSON.parse(byId("numbers").textContent);

const INK = "#1c2733", GREY = "#6b7c8f", ACCENT = "#0b66c3", RED = "#c62828", AMBER = "#d98200", GREEN = "#2e7d32";
const narrowScreen = matchMedia("screen and (max-width: 700px)"), touchScreen = matchMedia("(pointer: coarse)");
const isFramed = window !== window.top;

const unit = () => byId("unit").value;
const horizon = () => byId("horizon").value;
const inMmol = () => unit() === "mmol/L";
const shown = (mgdl) => (mgdl === null || !inMmol() ? mgdl : mgdl / data.mgdlPerMmol);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

// What rounds to zero has no sign.
function written(mgdl, digits, signed = false) {
  const size = Math.abs(shown(mgdl)).toFixed(inMmol() ? digits + 1 : digits);
  if (Number(size) === 0) return size;
  return (mgdl < 0 ? "-" : signed ? "+" : "") + size;
}

const axis = (title, more) => ({ title: { text: title }, automargin: true, zeroline: false, ...more });
const levelAxis = (title, more) =>
  axis(`${title} (${unit()})`, { hoverformat: inMmol() ? ".2f" : ".1f", ...more });
const across = (y) => ({
  type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: INK, width: 1, dash: "dot" },
});
// Placed from the chart's edge, it takes room of its own below the axis and its title.
const legendBelow = () => ({ orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" });

const resets = new Map(); // What undoes each chart's zoom.

// Always a new plot, since an updated one remembers the ranges of its first person and unit.
function draw(id, traces, layout, reset = () => draw(id, traces, layout)) {
  if (!byId(id)) return;
  const common = {
    font: { family: "system-ui, sans-serif", color: INK, size: narrowScreen.matches ? 11 : 12 },
    margin: { t: touchScreen.matches ? 10 : 28, r: 10, b: 40, l: 50 },
    dragmode: touchScreen.matches ? false : "zoom", // A finger should scroll the page.
    ...(narrowScreen.matches && { legend: legendBelow() }),
  };
  const buttons = ["zoom2d", "pan2d", { name: "Reset", icon: Plotly.Icons.home, click: reset }];
  if (!isFramed) buttons.unshift("toImage"); // MLflow's frame forbids downloads.
  resets.set(byId(id), reset);
  // Plotly writes each zoom into the layout that it is given.
  Plotly.newPlot(id, traces, structuredClone({ ...common, ...layout }), {
    responsive: true, displaylogo: false, showTips: false, modeBarButtons: [buttons],
    displayModeBar: touchScreen.matches ? false : "hover", doubleClick: false,
  });
}

// By the browser's count of clicks. Plotly times them itself, and misses a pair while it is busy.
function resetOnDoubleClick(press) {
  if (press.detail !== 2 || !press.target.matches(".chart .drag")) return;
  press.stopPropagation();
  resets.get(press.target.closest(".chart"))();
}

// Plotly's own dragging would stop the page from scrolling, so a finger's sideways drag is followed
// here. `begin` gives a function, which is called with the share of the plot's width dragged so far.
function onFingerDrag(chart, begin) {
  const leastPixels = 8; // Less is a tap.
  chart.addEventListener("pointerdown", (down) => {
    if (down.pointerType === "mouse" || !down.isPrimary || !touchScreen.matches) return;
    const width = chart.querySelector(".nsewdrag").getBoundingClientRect().width;
    let follow;
    chart.onpointermove = (move) => {
      const pixels = move.clientX - down.clientX;
      if (move.pointerId !== down.pointerId || (!follow && Math.abs(pixels) < leastPixels)) return;
      chart.setPointerCapture(move.pointerId); // What the finger touched may be drawn anew.
      follow ??= begin();
      follow(pixels / width);
    };
    chart.onpointerup = chart.onpointercancel = () => (chart.onpointermove = null);
  });
}
