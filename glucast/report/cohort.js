// The charts of the whole cohort: errors, calibration, alarms and searches.
"use strict";

const MAX_FALSE_PER_DAY = 4;

function legendInCorner() {
  return narrowScreen.matches ? legendBelow() : { x: 1, xanchor: "right", y: 0.02 };
}

function familyLine(family, x, y) {
  const line = {
    color: report.familyColors[family],
    width: family === report.best ? 3.5 : 1.5,
    dash: family === report.baseline ? "dash" : "solid",
  };
  return { name: family, x, y, line, mode: "lines+markers", marker: { size: 5 } };
}

const horizonAxis = () => axis("horizon (min)", { tickvals: report.horizons });

function drawErrorByHorizon() {
  const lines = Object.entries(report.rmseByFamily).map(([family, rmseMgdl]) =>
    familyLine(family, report.horizons, rmseMgdl.map(inUnit)),
  );
  drawChart("errors", lines, {
    xaxis: horizonAxis(),
    yaxis: glucoseAxis("RMSE"),
    hovermode: "x unified",
  });
}

function drawCoverageByHorizon() {
  const lines = Object.entries(report.coverageByFamily).map(([family, coveragePct]) =>
    familyLine(family, report.horizons, coveragePct),
  );
  const lowestPct = Math.min(...Object.values(report.coverageByFamily).flat());
  drawChart("coverage", lines, {
    xaxis: horizonAxis(),
    yaxis: axis("inside (%)", { range: [Math.min(80, lowestPct - 1), 100] }),
    shapes: [horizontalLine(90)],
  });
}

// Returns labels such as "under 70", "70–100" and "250 up".
function bandLabels() {
  const edges = report.bandEdges.map((mgdl) => formatGlucose(mgdl, 0));
  const innerLabels = edges.slice(1).map((upper, index) => `${edges[index]}–${upper}`);
  return [`under ${edges[0]}`, ...innerLabels, `${edges.at(-1)} up`];
}

function drawCoverageByBand() {
  const { coveragePct, targetCounts } = report.coverageByBand[selectedHorizon()];
  const bars = {
    type: "bar",
    x: bandLabels(),
    y: coveragePct,
    customdata: targetCounts,
    marker: { color: BLUE },
    hovertemplate: "%{y}% of %{customdata}<extra></extra>",
  };
  const title = `forecast (${selectedUnit()}), ${selectedHorizon()} min ahead`;
  drawChart("bands", [bars], {
    xaxis: axis(title, { type: "category" }),
    yaxis: axis("inside (%)", { range: [0, 100] }),
    shapes: [horizontalLine(90)],
    showlegend: false,
  });
}

function drawAlarmCharts() {
  if (byId("catch-rate")) {
    drawTradeOff("low");
    drawTradeOff("high");
  }
  drawReliability("reliability", report.reliability, { low: RED, high: AMBER });
  drawReliability("night-reliability", report.nightReliability, { night: RED });
}

// Draws the selected share of events caught against false alarms, for each policy and the rule.
function drawTradeOff(side) {
  const [catchRate] = byId("catch-rate").selectedOptions;
  const policyLines = report.policyCurves
    .filter((curve) => curve.side === side)
    .map((curve) => policyLine(curve, catchRate.value));
  const ruleLine = {
    name: "plain rule",
    x: report.ruleCurves[side].false_per_day,
    y: report.ruleCurves[side][catchRate.value],
    mode: "lines",
    line: { color: BLACK, width: 1.5, dash: "dash" },
  };
  // The axis must reach every policy's dot, and is the same for both sides.
  const falsePerDayAtDots = report.policyCurves.flatMap((curve) =>
    curve.false_per_day.filter((_, index) => curve.isThreshold[index]),
  );
  const axisEnd = Math.max(MAX_FALSE_PER_DAY, ...falsePerDayAtDots) + 0.2;
  drawChart(`trade-${side}`, [...policyLines, ruleLine], {
    xaxis: axis("false alarms per day", { range: [0, axisEnd] }),
    yaxis: axis(`${catchRate.text} (%)`, { range: [0, 104] }),
    legend: legendInCorner(),
  });
}

// Returns a policy's trade-off curve, with a dot at its real threshold.
function policyLine(curve, catchRateKey) {
  const isInUse = curve.policy === report.policyInUse;
  return {
    name: isInUse ? `${curve.policy} (in use)` : curve.policy,
    x: curve.false_per_day,
    y: curve[catchRateKey],
    mode: "lines+markers",
    line: { color: report.policyColors[curve.policy], width: isInUse ? 3 : 1.5 },
    marker: { size: curve.isThreshold.map((hasDot) => (hasDot ? 11 : 0)), opacity: 1 },
  };
}

// Draws how often each kind of event happened against its stated chance.
function drawReliability(id, allBands, colorByEvent) {
  const lines = Object.entries(colorByEvent).map(([event, color]) => {
    const bands = allBands.filter((band) => band.event === event);
    return {
      name: `${event}s`,
      x: bands.map((band) => band.chance_pct),
      y: bands.map((band) => band.happened_pct),
      customdata: bands.map((band) => band.readings),
      hovertemplate: "%{y:.0f}% of %{customdata}",
      mode: "lines+markers",
      line: { color },
    };
  });
  const diagonal = { ...horizontalLine(0), xref: "x", x1: 100, y1: 100 };
  drawChart(id, lines, {
    xaxis: axis("stated chance (%)", { range: [-2, 102] }),
    yaxis: axis("happened (%)", { range: [-2, 104] }),
    shapes: [diagonal],
    legend: legendInCorner(),
  });
}

function drawSearchProgress() {
  const lines = Object.entries(report.searchProgress).map(([family, rmseMgdl]) => {
    const trialNumbers = rmseMgdl.map((_, index) => index + 1);
    return familyLine(family, trialNumbers, rmseMgdl.map(inUnit));
  });
  const trialCount = Math.max(...lines.map((line) => line.x.length));
  drawChart("progress", lines, {
    xaxis: axis("trial", { dtick: Math.ceil(trialCount / 15) }),
    yaxis: glucoseAxis("best validation RMSE"),
    showlegend: true,
  });
}
