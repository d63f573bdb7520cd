// Draws the report's charts with Plotly, and redraws them when a unit, horizon or person is chosen.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("numbers").textContent);

const INK = "#1c2733", ACCENT = "#0b66c3", RED = "#c62828", AMBER = "#d98200", GREEN = "#2e7d32";
const PALETTE = [AMBER, GREEN, RED, "#7b4fb5", "#00939c", "#8d6040", "#d45fa6", "#8a9400", "#6b7c8f"];
const MINUTE_MS = 60000, FIRST_VIEW_MIN = 2 * 24 * 60, MOST_FALSE_PER_DAY = 4;
const CLARKE_BORDERS = [
  [[0, 70], [175 / 3, 70], [400 / 1.2, 400]], [[70, 84], [70, 400]], [[0, 180], [70, 180], [290, 400]],
  [[70, 0], [70, 56], [400, 320]], [[130, 0], [180, 70]], [[180, 0], [180, 70], [400, 70]],
  [[240, 70], [240, 180], [400, 180]],
];
const CLARKE_LABELS = [
  ["A", 370, 370], ["B", 285, 365], ["B", 370, 245], ["C", 160, 370], ["C", 165, 15],
  ["D", 30, 130], ["D", 370, 120], ["E", 30, 370], ["E", 370, 20],
];
const PARKES_LABELS = [
  ["A", 500, 500], ["B", 320, 520], ["B", 520, 330], ["C", 180, 520], ["C", 520, 190],
  ["D", 82, 520], ["D", 520, 60], ["E", 22, 520],
];
const DTS_LABELS = [
  ["A", 560, 560], ["B", 400, 570], ["B", 570, 380], ["C", 280, 570], ["C", 570, 240],
  ["D", 192, 570], ["D", 570, 155], ["E", 70, 570], ["E", 570, 55],
];

const unit = () => byId("unit").value;
const horizon = () => byId("horizon").value;
const inMmol = () => unit() === "mmol/L";
const shown = (mgdl) => (mgdl === null || !inMmol() ? mgdl : mgdl / data.mgdlPerMmol);
const written = (mgdl, digits) => shown(mgdl).toFixed(digits + inMmol());
const axis = (title, more) => ({ title: { text: title }, automargin: true, zeroline: false, ...more });
const levelAxis = (title, more) =>
  axis(`${title} (${unit()})`, { hoverformat: inMmol() ? ".2f" : ".1f", ...more });
const across = (y) => ({
  type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: INK, width: 1, dash: "dot" },
});

const cornerLegend = () => ({ x: 1, xanchor: "right", y: 0.02 });

function draw(id, traces, layout) {
  if (!byId(id)) return;
  const common = {
    font: { family: "system-ui, sans-serif", color: INK }, margin: { t: 28, r: 10, b: 40, l: 50 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger should scroll the page.
    ...(innerWidth < 700 && { legend: below() }),
  };
  const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  const config = { responsive: true, displaylogo: false, modeBarButtons: buttons };
  Plotly.react(id, traces, { ...common, ...layout }, config);
}

// A family has one colour in every chart.
function familyLine(name, x, y) {
  const others = Object.keys(data.errors).filter((n) => n !== data.best && n !== data.baseline);
  const line = name === data.best ? { color: ACCENT, width: 3.5 }
    : name === data.baseline ? { color: INK, width: 1.5, dash: "dash" }
    : { color: PALETTE.at(others.indexOf(name) % PALETTE.length), width: 1.5 };
  return { name, x, y, line, mode: "lines+markers", marker: { size: 5 } };
}

function drawByHorizon() {
  const xaxis = () => axis("horizon (min)", { tickvals: data.horizons });
  const lines = (table, convert) =>
    Object.entries(table).map(([name, values]) => familyLine(name, data.horizons, values.map(convert)));
  draw("errors", lines(data.errors, shown), { xaxis: xaxis(), yaxis: levelAxis("RMSE"), hovermode: "x unified" });
  const least = Math.min(81, ...Object.values(data.coverage).flat()) - 1;
  draw("coverage", lines(data.coverage, (value) => value), {
    xaxis: xaxis(), yaxis: axis("inside (%)", { range: [least, 100] }), shapes: [across(90)],
  });
}

function drawGrid(id, borders, labels, top) {
  const points = data.points[horizon()], limits = () => ({ range: [0, shown(top)], constrain: "domain" });
  const lines = borders.map((border) => ({
    x: border.map(([x]) => shown(x)), y: border.map(([, y]) => shown(y)),
    mode: "lines", line: { color: INK, width: 1 }, hoverinfo: "skip",
  }));
  const dots = {
    x: points.actual_mgdl.map(shown), y: points.predicted_mgdl.map(shown),
    mode: "markers", marker: { color: ACCENT, size: 3, opacity: 0.4 }, hoverinfo: "x+y",
  };
  draw(id, [dots, ...lines], {
    showlegend: false,
    xaxis: levelAxis("reading", limits()),
    yaxis: levelAxis(`${horizon()}-min forecast`, { ...limits(), scaleanchor: "x" }),
    annotations: labels.map(([text, x, y]) => ({ text, x: shown(x), y: shown(y), showarrow: false, font: { size: 16 } })),
  });
}

function drawBands() {
  const edges = data.bandEdges.map((edge) => written(edge, 0));
  const x = [`under ${edges[0]}`, ...edges.map((edge, n) => (n + 1 < edges.length ? `${edge}–${edges[n + 1]}` : `${edge} up`))];
  const { inside, readings } = data.bands[horizon()];
  const bars = { type: "bar", x, y: inside, customdata: readings, marker: { color: ACCENT }, hovertemplate: "%{y}% of %{customdata}<extra></extra>" };
  draw("bands", [bars], {
    xaxis: axis(`forecast (${unit()}), ${horizon()} min ahead`, { type: "category" }),
    yaxis: axis("inside (%)", { range: [0, 100] }), shapes: [across(90)], showlegend: false,
  });
}

function drawAlarms() {
  const share = byId("share")?.value;
  for (const event of ["low", "high"]) {
    const curves = data.curves.filter((curve) => curve.event === event).map((curve, n) => ({
      name: curve.policy, x: curve.false_per_day, y: curve[share], mode: "lines+markers",
      line: { color: [ACCENT, ...PALETTE][n], width: 1.5 },
      marker: { size: curve.inUse.map((used) => (used ? 11 : 0)), opacity: 1 },
    }));
    const inUse = data.curves.flatMap((curve) => curve.false_per_day.filter((_, n) => curve.inUse[n]));
    const rule = {
      name: "plain rule", x: data.rule[event].false_per_day, y: data.rule[event][share],
      mode: "lines", line: { color: INK, width: 1.5, dash: "dash" },
    };
    draw(`trade-${event}`, [...curves, rule], {
      xaxis: axis("false alarms per day", { range: [0, Math.max(MOST_FALSE_PER_DAY, ...inUse) + 0.2] }),
      yaxis: axis(`${byId("share")?.selectedOptions[0].text} (%)`, { range: [0, 104] }), legend: cornerLegend(),
    });
  }
  drawReliability("reliability", data.reliability, { low: RED, high: AMBER });
  drawReliability("night-reliability", data.nights, { night: RED });
}

function drawReliability(id, table, colors) {
  const lines = Object.entries(colors).map(([event, color]) => {
    const bands = table.filter((band) => band.event === event);
    return {
      name: `${event}s`, x: bands.map((band) => band.chance_pct), y: bands.map((band) => band.happened_pct),
      customdata: bands.map((band) => band.readings), hovertemplate: "%{y:.0f}% of %{customdata}",
      mode: "lines+markers", line: { color },
    };
  });
  draw(id, lines, {
    xaxis: axis("stated chance (%)", { range: [-2, 102] }), yaxis: axis("happened (%)", { range: [-2, 104] }),
    shapes: [{ ...across(0), xref: "x", x1: 100, y1: 100 }], legend: cornerLegend(),
  });
}

function drawSearches() {
  const lines = Object.entries(data.searches).map(([name, errors]) =>
    familyLine(name, errors.map((_, n) => n + 1), errors.map(shown)));
  const trials = Math.max(...lines.map((line) => line.x.length));
  draw("progress", lines, {
    xaxis: axis("trial", { dtick: Math.ceil(trials / 15) }), yaxis: levelAxis("best validation RMSE"), showlegend: true,
  });
}

function drawAll() {
  for (const span of document.querySelectorAll("[data-mgdl]")) {
    const mgdl = Number(span.dataset.mgdl), sign = "signed" in span.dataset && mgdl >= 0 ? "+" : "";
    span.textContent = sign + written(mgdl, Number(span.dataset.digits));
  }
  for (const span of document.querySelectorAll(".unit")) span.textContent = unit();
  drawByHorizon();
  drawPerson();
  drawGrid("clarke", CLARKE_BORDERS, CLARKE_LABELS, 400);
  drawGrid("parkes", data.parkes, PARKES_LABELS, 550);
  drawGrid("dts", data.dts, DTS_LABELS, 600);
  drawBands();
  drawAlarms();
  drawSearches();
}

byId("unit").value = data.unit;
byId("unit").onchange = byId("horizon").onchange = drawAll;
listenForSteps();
// Plotly does not notice that paper has another width.
matchMedia("print").onchange = () => {
  for (const chart of document.querySelectorAll(".chart")) Plotly.relayout(chart, { autosize: true });
};
byId("share")?.addEventListener("change", drawAlarms);
drawAll();
