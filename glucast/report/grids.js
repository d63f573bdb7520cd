// The Clarke, Parkes and DTS error grids.
"use strict";

// Each border is a list of corners, as [reading, forecast] in mg/dL. The other two grids' borders
// come with the report's numbers.
const CLARKE_BORDERS = [
  [
    [0, 70],
    [175 / 3, 70],
    [400 / 1.2, 400],
  ],
  [
    [70, 84],
    [70, 400],
  ],
  [
    [0, 180],
    [70, 180],
    [290, 400],
  ],
  [
    [70, 0],
    [70, 56],
    [400, 320],
  ],
  [
    [130, 0],
    [180, 70],
  ],
  [
    [180, 0],
    [180, 70],
    [400, 70],
  ],
  [
    [240, 70],
    [240, 180],
    [400, 180],
  ],
];

// Where each zone's letter stands, as [letter, reading, forecast] in mg/dL.
const CLARKE_LABELS = [
  ["A", 370, 370],
  ["B", 285, 365],
  ["B", 370, 245],
  ["C", 160, 370],
  ["C", 165, 15],
  ["D", 30, 130],
  ["D", 370, 120],
  ["E", 30, 370],
  ["E", 370, 20],
];
const PARKES_LABELS = [
  ["A", 500, 500],
  ["B", 320, 520],
  ["B", 520, 330],
  ["C", 180, 520],
  ["C", 520, 190],
  ["D", 82, 520],
  ["D", 520, 60],
  ["E", 22, 520],
];
const DTS_LABELS = [
  ["A", 560, 560],
  ["B", 400, 570],
  ["B", 570, 380],
  ["C", 280, 570],
  ["C", 570, 240],
  ["D", 192, 570],
  ["D", 570, 155],
  ["E", 70, 570],
  ["E", 570, 55],
];

function drawGrid(id, borders, labels, maxMgdl) {
  const points = report.gridPoints[selectedHorizon()];
  const dots = {
    x: points.actual_mgdl.map(inUnit),
    y: points.predicted_mgdl.map(inUnit),
    mode: "markers",
    marker: { color: BLUE, size: 3, opacity: 0.4 },
    hoverinfo: "x+y",
  };
  const borderLines = borders.map((corners) => ({
    x: corners.map(([x]) => inUnit(x)),
    y: corners.map(([, y]) => inUnit(y)),
    mode: "lines",
    line: { color: BLACK, width: 1 },
    hoverinfo: "skip",
  }));
  const letters = labels.map(([text, x, y]) => ({
    text,
    x: inUnit(x),
    y: inUnit(y),
    showarrow: false,
    font: { size: 16 },
  }));
  const axisLimits = () => ({ range: [0, inUnit(maxMgdl)], constrain: "domain" });
  drawChart(id, [dots, ...borderLines], {
    showlegend: false,
    xaxis: glucoseAxis("reading", axisLimits()),
    yaxis: glucoseAxis(`${selectedHorizon()}-min forecast`, { ...axisLimits(), scaleanchor: "x" }),
    annotations: letters,
  });
}

function drawGrids() {
  drawGrid("clarke", CLARKE_BORDERS, CLARKE_LABELS, 400);
  drawGrid("parkes", report.parkesBorders, PARKES_LABELS, 550);
  drawGrid("dts", report.dtsBorders, DTS_LABELS, 600);
}
