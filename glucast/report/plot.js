// What every chart shares: the report's numbers, the selected unit, and the call to Plotly.
"use strict";

const byId = (id) => document.getElementById(id);
const queryAll = (selector) => document.querySelectorAll(selector);
const clamp = (value, min, max) => Math.max(min, Math.min(max, value));

// The numbers that `chart_data` in charts.py wrote. Glucose in them is always in mg/dL.
const report = JSON.parse(byId("numbers").textContent);

const BLACK = "#1c2733";
const GREY = "#6b7c8f";
const BLUE = "#0b66c3";
const RED = "#c62828";
const AMBER = "#d98200";
const GREEN = "#2e7d32";

const narrowScreen = matchMedia("screen and (max-width: 700px)");
const touchScreen = matchMedia("(pointer: coarse)");
const isInFrame = window !== window.top; // MLflow shows the report in a frame.

const selectedUnit = () => byId("unit").value;
const selectedHorizon = () => byId("horizon").value;
const isMmolSelected = () => selectedUnit() === "mmol/L";

// Converts to the selected unit. A missing value stays null.
function inUnit(mgdl) {
  if (mgdl === null || !isMmolSelected()) return mgdl;
  return mgdl / report.mgdlPerMmol;
}

// Formats in the selected unit, with one more decimal for mmol/L. What rounds to zero has no sign.
function formatGlucose(mgdl, decimals, signed = false) {
  const magnitude = Math.abs(inUnit(mgdl)).toFixed(isMmolSelected() ? decimals + 1 : decimals);
  if (Number(magnitude) === 0) return magnitude;
  if (mgdl < 0) return `-${magnitude}`;
  return signed ? `+${magnitude}` : magnitude;
}

function axis(title, options) {
  return { title: { text: title }, automargin: true, zeroline: false, ...options };
}

function glucoseAxis(title, options) {
  const hoverformat = isMmolSelected() ? ".2f" : ".1f";
  return axis(`${title} (${selectedUnit()})`, { hoverformat, ...options });
}

function horizontalLine(y) {
  const line = { color: BLACK, width: 1, dash: "dot" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line };
}

// The legend is placed from the chart's edge, so that it takes room below the axis and its title.
function legendBelow() {
  return {
    orientation: "h",
    x: 0,
    yref: "container",
    y: 0,
    yanchor: "bottom",
    traceorder: "normal",
  };
}

// For each chart's element, the function that undoes its zoom.
const zoomResets = new Map();

// Draws a chart, if this report has it. The plot is always made anew, because an updated one would
// remember the axis ranges of its first person and unit.
function drawChart(id, traces, layout, resetZoom = () => drawChart(id, traces, layout)) {
  if (!byId(id)) return;
  zoomResets.set(byId(id), resetZoom);

  const defaultLayout = {
    font: { family: "system-ui, sans-serif", color: BLACK, size: narrowScreen.matches ? 11 : 12 },
    margin: { t: touchScreen.matches ? 10 : 28, r: 10, b: 40, l: 50 },
    dragmode: touchScreen.matches ? false : "zoom", // A finger should scroll the page.
  };
  if (narrowScreen.matches) defaultLayout.legend = legendBelow();

  const buttons = ["zoom2d", "pan2d", { name: "Reset", icon: Plotly.Icons.home, click: resetZoom }];
  if (!isInFrame) buttons.unshift("toImage"); // MLflow's frame forbids downloads.

  // The layout is copied because Plotly writes each zoom into the one that it is given.
  Plotly.newPlot(id, traces, structuredClone({ ...defaultLayout, ...layout }), {
    responsive: true,
    displaylogo: false,
    showTips: false,
    modeBarButtons: [buttons],
    displayModeBar: touchScreen.matches ? false : "hover",
    doubleClick: false,
  });
}

// Uses the browser's count of clicks. Plotly times clicks itself, and misses a pair while busy.
function resetZoomOnDoubleClick(event) {
  if (event.detail !== 2 || !event.target.matches(".chart .drag")) return;
  event.stopPropagation();
  const resetZoom = zoomResets.get(event.target.closest(".chart"));
  resetZoom();
}

const MIN_DRAG_PIXELS = 8; // A shorter movement is a tap.

// Follows a finger's sideways drag. Plotly's own dragging would stop the page from scrolling.
// `startDrag` is called as a drag starts. It must return a function, which is then called at each
// movement with the distance dragged so far, as a fraction of the plot's width.
function onFingerDrag(chart, startDrag) {
  chart.addEventListener("pointerdown", (press) => {
    if (press.pointerType === "mouse" || !press.isPrimary || !touchScreen.matches) return;
    const plotWidth = chart.querySelector(".nsewdrag").getBoundingClientRect().width;
    let continueDrag = null;

    chart.onpointermove = (move) => {
      if (move.pointerId !== press.pointerId) return;
      const pixels = move.clientX - press.clientX;
      if (!continueDrag && Math.abs(pixels) < MIN_DRAG_PIXELS) return;
      chart.setPointerCapture(move.pointerId); // The element under the finger may be redrawn.
      continueDrag ??= startDrag();
      continueDrag(pixels / plotWidth);
    };
    chart.onpointerup = chart.onpointercancel = () => {
      chart.onpointermove = null;
    };
  });
}
