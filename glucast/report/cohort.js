// The charts of everyone together: errors, calibration, alarms and searches.
"use strict";

const MOST_FALSE_PER_DAY = 4;

const cornerLegend = () => (narrowScreen.matches ? legendBelow() : { x: 1, xanchor: "right", y: 0.02 });

function familyLine(name, x, y) {
  const line = { color: data.familyColors[name], width: name === data.best ? 3.5 : 1.5, dash: name === data.baseline ? "dash" : "solid" };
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
    const curves = data.curves.filter((curve) => curve.event === event).map((curve) => ({
      name: curve.policy === data.policyInUse ? `${curve.policy} (in use)` : curve.policy,
      x: curve.false_per_day, y: curve[share], mode: "lines+markers",
      line: { color: data.policyColors[curve.policy], width: curve.policy === data.policyInUse ? 3 : 1.5 },
      marker: { size: curve.isThreshold.map((marked) => (marked ? 11 : 0)), opacity: 1 },
    }));
    const marked = data.curves.flatMap((curve) => curve.false_per_day.filter((_, n) => curve.isThreshold[n]));
    const rule = {
      name: "plain rule", x: data.rule[event].false_per_day, y: data.rule[event][share],
      mode: "lines", line: { color: INK, width: 1.5, dash: "dash" },
    };
    draw(`trade-${event}`, [...curves, rule], {
      xaxis: axis("false alarms per day", { range: [0, Math.max(MOST_FALSE_PER_DAY, ...marked) + 0.2] }),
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
