// The chart of the selected person's test days, and its view: the part of them that is on show.
// A view is [start, end], in milliseconds.
"use strict";

const DOUBLE_CLICK_MS = 400;
let pendingClickTimer; // A click waits, in case it turns out to be the first of two.

const currentView = () => byId("trace").layout.xaxis.range.map(parseTime);

// The first two days, or the first 12 hours on a narrow screen.
const defaultView = () => viewAround(-Infinity, narrowScreen.matches ? DAY_MS / 2 : 2 * DAY_MS);

// Returns a view around a time. It is moved, and if need be shortened, to lie within the record.
function viewAround(middleMs, wantedLengthMs) {
  const times = slotTimes(selectedPerson());
  const firstMs = parseTime(times[0]);
  const lastMs = parseTime(times.at(-1));
  const lengthMs = Math.min(wantedLengthMs, lastMs - firstMs);
  const startMs = clamp(middleMs - lengthMs / 2, firstMs, lastMs - lengthMs);
  return [startMs, startMs + lengthMs];
}

function showAround(middleMs, lengthMs) {
  Plotly.relayout("trace", { "xaxis.range": viewAround(middleMs, lengthMs).map(formatTime) });
}

function showAllDays() {
  clearTimeout(pendingClickTimer);
  showAround(0, Infinity);
}

// Shows so many days: around the selected origin if that is in view, or else around the middle.
function showDays(days) {
  const [startMs, endMs] = currentView();
  const originMs = slotTimeMs(selectedOrigin());
  const isOriginInView = startMs <= originMs && originMs <= endMs;
  showAround(isOriginInView ? originMs : (startMs + endMs) / 2, days * DAY_MS);
}

// The upright line at the origin of the single forecast. It is the chart's first shape.
function originLine(time) {
  return {
    type: "line",
    x0: time,
    x1: time,
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    line: { color: GREY, width: 1.5 },
  };
}

// Moves the upright line, and the view too if the line would be out of sight.
function moveOriginLine(time) {
  const [startMs, endMs] = currentView();
  const originMs = parseTime(time);
  Plotly.relayout("trace", { "shapes[0].x0": time, "shapes[0].x1": time });
  if (originMs < startMs || originMs > endMs) showAround(originMs, endMs - startMs);
}

// Returns the selected horizon's forecasts and interval, without those made with the signal lost.
function forecastTraces(person, targetTimes) {
  const agesMin = readingAgesMin(person);
  const values = (column) =>
    person.forecasts[selectedHorizon()][column].map((mgdl, slot) =>
      isSignalLost(person, agesMin[slot]) ? null : mgdl,
    );
  return [
    ...shadedBand(targetTimes, values("lower_mgdl"), values("upper_mgdl"), "90% interval", 0.16),
    glucoseLine(targetTimes, values("predicted_mgdl"), {
      name: `${selectedHorizon()}-min forecast`,
      line: { color: BLUE, width: 1.5 },
    }),
  ];
}

// Returns the meals, on the axis y2, and the insulin, on y3. Each is a list of [slot, amount].
function treatmentTraces(person, times) {
  const trace = (pairs, options) => ({
    x: pairs.map(([slot]) => times[slot]),
    y: pairs.map(([, amount]) => amount),
    mode: "markers",
    ...options,
  });
  // Only the changes of the basal rate are listed, so the last rate is carried on to the end.
  const basal = [...person.basal];
  if (basal.length) {
    const [, lastRate] = basal.at(-1);
    basal.push([person.readings.length - 1, lastRate]);
  }
  return [
    trace(person.carbs_g, { name: "meal", yaxis: "y2", marker: { color: GREEN, size: 8 } }),
    trace(person.bolus_u, { name: "bolus", yaxis: "y3", marker: { color: "#7b4fb5", size: 6 } }),
    trace(person.long_acting_u, {
      name: "long-acting",
      yaxis: "y3",
      marker: { color: "#d45fa6", symbol: "square", size: 8 },
    }),
    trace(basal, {
      name: "basal, U/h",
      yaxis: "y3",
      mode: "lines",
      line: { color: "#00939c", width: 1, shape: "hv" },
    }),
  ];
}

function treatmentAxis(title, domain) {
  return {
    title: { text: title, standoff: 8 },
    domain,
    automargin: true,
    zeroline: false,
    rangemode: "tozero",
    fixedrange: true,
    nticks: 4,
  };
}

function drawTrace(view, origin) {
  const person = selectedPerson();
  const slotCount = person.readings.length;
  const horizonSlots = slotsIn(person, selectedHorizon());
  const times = slotTimes(person, slotCount + horizonSlots);
  const traces = [
    ...forecastTraces(person, times.slice(horizonSlots)),
    glucoseLine(times.slice(0, slotCount), person.readings, {
      name: "reading",
      line: { color: BLACK, width: 1.5 },
    }),
    ...alarmMarks(person.alarms, times),
    ...treatmentTraces(person, times),
  ];
  const layout = {
    xaxis: {
      type: "date",
      anchor: "y3",
      range: view.map(formatTime),
      minallowed: times[0],
      maxallowed: times[slotCount - 1],
      automargin: true,
      tickangle: 0,
    },
    yaxis: glucoseAxis("glucose", { domain: [0.34, 0.9], fixedrange: true }),
    yaxis2: treatmentAxis("carbs<br>(g)", [0.18, 0.31]),
    yaxis3: treatmentAxis("insulin<br>(U)", [0, 0.15]),
    yaxis4: alarmAxis(0.91),
    shapes: [originLine(times[origin]), ...limitLines()],
    legend: legendBelow(),
  };
  const tracesWithPoints = traces.filter((trace) => trace.x.length);
  drawChart("trace", tracesWithPoints, layout, showAllDays);

  byId("trace").on("plotly_click", (event) => {
    const clickedMs = parseTime(event.points[0].x);
    const slot = times.findLastIndex((time) => parseTime(time) <= clickedMs);
    clearTimeout(pendingClickTimer);
    pendingClickTimer = setTimeout(() => selectOrigin(slot), DOUBLE_CLICK_MS);
  });
}

function listenToTraceControls() {
  for (const button of queryAll("[data-days]")) {
    button.onclick = () => showDays(Number(button.dataset.days));
  }
  onFingerDrag(byId("trace"), () => {
    const [startMs, endMs] = currentView();
    const lengthMs = endMs - startMs;
    return (fraction) => showAround((startMs + endMs) / 2 - fraction * lengthMs, lengthMs);
  });
}
