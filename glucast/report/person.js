// What the selected person's charts share (times, lines and alarm marks), and their profile.
"use strict";

const MINUTE_MS = 60000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

// How each kind of alarm is marked. A warning is hollow, and what was measured is solid.
const ALARM_STYLES = {
  predicted_low: { name: "low warning", row: 0, color: RED, symbol: "circle-open" },
  low: { name: "measured low", row: 0, color: RED, symbol: "triangle-down" },
  predicted_high: { name: "high warning", row: 2, color: AMBER, symbol: "diamond-open" },
  high: { name: "measured high", row: 2, color: AMBER, symbol: "triangle-up" },
};
const OTHER_ALARM_STYLE = { name: "other alarm", row: 1, color: GREY, symbol: "x-thin-open" };

const selectedPerson = () => report.people[byId("person").selectedIndex];

// Times are on the person's clock. Plotly gets them as text, such as "2024-06-01T08:30:00", and
// arithmetic treats them as UTC, so that the reader's time zone cannot move them.
const formatTime = (ms) => new Date(ms).toISOString().slice(0, 19);
const dateOf = (time) => time.slice(0, 10);
const clockOf = (time) => time.slice(11, 16);

// Returns milliseconds. Plotly writes a space in place of the T, and midnight as a date alone.
function parseTime(time) {
  const isDateAlone = time === dateOf(time);
  return Date.parse(isDateAlone ? time : `${time.replace(" ", "T")}Z`);
}

// Returns the time of each slot. A larger `count` goes on past the record's end.
function slotTimes(person, count = person.readings.length) {
  const irregularStepsMin = new Map(person.irregularSteps);
  const times = [];
  let ms = parseTime(person.start);
  for (let slot = 0; slot < count; slot++) {
    ms += MINUTE_MS * (irregularStepsMin.get(slot) ?? person.stepMin);
    times.push(formatTime(ms));
  }
  return times;
}

const slotTimeMs = (slot) => parseTime(slotTimes(selectedPerson())[slot]);

// Returns how old the last reading is at each slot.
function readingAgesMin(person) {
  const agesMin = [];
  let ageMin = person.firstAgeMin - person.stepMin;
  for (const reading of person.readings) {
    ageMin = reading === null ? ageMin + person.stepMin : 0;
    agesMin.push(ageMin);
  }
  return agesMin;
}

function isSignalLost(person, ageMin) {
  return ageMin >= Math.max(report.signalLostMin, 2 * person.stepMin);
}

function glucoseLine(x, valuesMgdl, options) {
  return { x, y: valuesMgdl.map(inUnit), mode: "lines", ...options };
}

function limitLines() {
  return [report.lowLimit, report.highLimit].map((mgdl) => horizontalLine(inUnit(mgdl)));
}

// Returns the runs of consecutive indices at which both arrays have a value.
function unbrokenRuns(lower, upper) {
  const runs = [[]];
  for (let index = 0; index < lower.length; index++) {
    if (lower[index] === null || upper[index] === null) {
      runs.push([]);
    } else {
      runs.at(-1).push(index);
    }
  }
  return runs.filter((run) => run.length);
}

// Returns the traces that shade the area between two lines. Each unbroken run is a closed shape,
// because Plotly's fill between two lines goes astray at a gap.
function shadedBand(x, lowerMgdl, upperMgdl, name, opacity) {
  const outlineX = [];
  const outlineMgdl = [];
  for (const run of unbrokenRuns(lowerMgdl, upperMgdl)) {
    for (const index of run) {
      outlineX.push(x[index]);
      outlineMgdl.push(lowerMgdl[index]);
    }
    for (const index of run.reverse()) {
      outlineX.push(x[index]);
      outlineMgdl.push(upperMgdl[index]);
    }
    outlineX.push(null);
    outlineMgdl.push(null);
  }
  const area = glucoseLine(outlineX, outlineMgdl, {
    name,
    legendgroup: name,
    line: { width: 0 },
    fill: "toself",
    fillcolor: `rgba(11, 102, 195, ${opacity})`,
    hoverinfo: "skip",
  });
  // The edges are invisible, and are there only to show their values on hover.
  const edge = (valuesMgdl, edgeName) =>
    glucoseLine(x, valuesMgdl, {
      name: edgeName,
      line: { width: 0, color: BLUE },
      showlegend: false,
      legendgroup: name,
    });
  return [area, edge(lowerMgdl, "lower"), edge(upperMgdl, "upper")];
}

// Alarms are marked in a strip above the readings, on the axis y4, so that they hide none.
function alarmAxis(bottom) {
  return { domain: [bottom, 1], range: [-0.7, 2.7], visible: false, fixedrange: true };
}

const alarmStyle = (kind) => ALARM_STYLES[kind] ?? OTHER_ALARM_STYLE;
const alarmName = (kind) => ALARM_STYLES[kind]?.name ?? kind.replace("_", " ");

// Returns a trace for each style of mark that these alarms need. An alarm is [slot, kind].
function alarmMarks(allAlarms, times) {
  const traces = [];
  for (const style of [...Object.values(ALARM_STYLES), OTHER_ALARM_STYLE]) {
    const alarms = allAlarms.filter(([, kind]) => alarmStyle(kind) === style);
    if (!alarms.length) continue;
    const outlineWidth = style.symbol.endsWith("open") ? 1.5 : 0;
    traces.push({
      name: style.name,
      x: alarms.map(([slot]) => times[slot]),
      y: alarms.map(() => style.row),
      yaxis: "y4",
      mode: "markers",
      text: alarms.map(([, kind]) => alarmName(kind)),
      hovertemplate: "%{text}, %{x}<extra></extra>",
      marker: { color: style.color, symbol: style.symbol, size: 8, line: { width: outlineWidth } },
    });
  }
  return traces;
}

// Draws the ambulatory glucose profile, which has each percentile for every half hour of the day.
function drawProfile() {
  const percentiles = selectedPerson().profile;
  const hours = percentiles[50].map((_, index) => index / 2);
  const tickHours = [0, 6, 12, 18, 24];
  const traces = [
    ...shadedBand(hours, percentiles[5], percentiles[95], "5 to 95%", 0.14),
    ...shadedBand(hours, percentiles[25], percentiles[75], "25 to 75%", 0.3),
    glucoseLine(hours, percentiles[50], { name: "median", line: { color: BLACK, width: 2.5 } }),
  ];
  drawChart("profile", traces, {
    xaxis: axis("", {
      tickvals: tickHours,
      ticktext: tickHours.map((hour) => `${hour}:00`),
      range: [0, 24],
    }),
    yaxis: glucoseAxis("glucose", { range: [0, inUnit(Math.max(350, ...percentiles[95]))] }),
    shapes: [horizontalLine(inUnit(70)), horizontalLine(inUnit(180))],
    legend: legendBelow(),
  });
}
