// The chosen person: their record as the charts need it, and their glucose profile.
"use strict";

const MINUTE_MS = 60000, HOUR_MS = 60 * MINUTE_MS, DAY_MS = 24 * HOUR_MS;
// A warning is hollow, and what was measured is solid.
const ALARM_MARKS = {
  predicted_low: { name: "low warning", row: 0, color: RED, symbol: "circle-open" },
  low: { name: "measured low", row: 0, color: RED, symbol: "triangle-down" },
  predicted_high: { name: "high warning", row: 2, color: AMBER, symbol: "diamond-open" },
  high: { name: "measured high", row: 2, color: AMBER, symbol: "triangle-up" },
};
const OTHER_MARK = { name: "other alarm", row: 1, color: GREY, symbol: "x-thin-open" };

const chosen = () => data.people[byId("person").selectedIndex];
const curve = (x, values, more) => ({ x, y: values.map(shown), mode: "lines", ...more });
const limitLines = () => data.limits.map((limit) => across(shown(limit)));

// Each unbroken stretch is a shape of its own. Plotly's fill between two lines goes astray at a gap.
function band(x, lower, upper, name, opacity) {
  const stretches = [[]];
  lower.forEach((value, n) => (value === null || upper[n] === null ? stretches.push([]) : stretches.at(-1).push(n)));
  const outline = (there, back) => stretches.filter((stretch) => stretch.length)
    .flatMap((stretch) => [...stretch.map((n) => there[n]), ...stretch.map((n) => back[n]).reverse(), null]);
  const edge = (values, side) => curve(x, values, { name: side, line: { width: 0, color: ACCENT }, showlegend: false, legendgroup: name });
  return [
    curve(outline(x, x), outline(lower, upper), {
      name, legendgroup: name, line: { width: 0 }, fill: "toself", fillcolor: `rgba(11, 102, 195, ${opacity})`, hoverinfo: "skip",
    }),
    edge(lower, "lower"), edge(upper, "upper"), // For hovering.
  ];
}

// Times are text, so that the reader's own time zone cannot move them. Plotly's have a space for the T.
const asText = (ms) => new Date(ms).toISOString().slice(0, 19);
const asMs = (text) => Date.parse(text.length > 10 ? `${text.replace(" ", "T")}Z` : text);

function slotTimes(person, count = person.readings.length) {
  const odd = new Map(person.oddSteps);
  let time = asMs(person.start);
  return Array.from({ length: count }, (_, slot) => asText((time += MINUTE_MS * (odd.get(slot) ?? person.stepMin))));
}

// How old the last reading is at each slot.
function agesMin(person) {
  let age = person.firstAgeMin - person.stepMin;
  return person.readings.map((reading) => (age = reading === null ? age + person.stepMin : 0));
}
const isSignalLost = (person, ageMin) => ageMin >= Math.max(data.signalLostMin, 2 * person.stepMin);

// Alarms have a strip of their own, on the axis y4, so that they hide no reading.
const alarmAxis = (bottom) => ({ domain: [bottom, 1], range: [-0.7, 2.7], visible: false, fixedrange: true });
const alarmName = (kind) => ALARM_MARKS[kind]?.name ?? kind.replace("_", " ");

function alarmMarks(alarms, times) {
  return [...Object.values(ALARM_MARKS), OTHER_MARK].map((mark) => {
    const raised = alarms.filter(([, kind]) => (ALARM_MARKS[kind] ?? OTHER_MARK) === mark);
    return {
      name: mark.name, x: raised.map(([slot]) => times[slot]), y: raised.map(() => mark.row), yaxis: "y4",
      mode: "markers", text: raised.map(([, kind]) => alarmName(kind)), hovertemplate: "%{text}, %{x}<extra></extra>",
      marker: { color: mark.color, symbol: mark.symbol, size: 8, line: { width: mark.symbol.endsWith("open") ? 1.5 : 0 } },
    };
  }).filter((trace) => trace.x.length);
}

function drawProfile() {
  const { profile } = chosen(), hours = profile[50].map((_, n) => n / 2), ticks = [0, 6, 12, 18, 24];
  draw("profile", [
    ...band(hours, profile[5], profile[95], "5 to 95%", 0.14),
    ...band(hours, profile[25], profile[75], "25 to 75%", 0.3),
    curve(hours, profile[50], { name: "median", line: { color: INK, width: 2.5 } }),
  ], {
    xaxis: axis("", { tickvals: ticks, ticktext: ticks.map((hour) => `${hour}:00`), range: [0, 24] }),
    yaxis: levelAxis("glucose", { range: [0, shown(Math.max(350, ...profile[95]))] }),
    shapes: [70, 180].map((limit) => across(shown(limit))), legend: legendBelow(),
  });
}
