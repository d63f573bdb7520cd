// The trace of the chosen person's test days, and the part of it that is in view.
"use strict";

const DOUBLE_CLICK_MS = 400;
let waitingClick; // A click may turn out to be the first of two.

// A view is its first and last time, in milliseconds.
const currentView = () => byId("trace").layout.xaxis.range.map(asMs);
const firstView = () => viewAround(-Infinity, narrowScreen.matches ? DAY_MS / 2 : 2 * DAY_MS);

// It is moved, and if need be shortened, to lie within the record.
function viewAround(middle, length) {
  const times = slotTimes(chosen()), first = asMs(times[0]), last = asMs(times.at(-1));
  const span = Math.min(length, last - first), start = clamp(middle - span / 2, first, last - span);
  return [start, start + span];
}

function showAround(middle, length) {
  Plotly.relayout("trace", { "xaxis.range": viewAround(middle, length).map(asText) });
}

const momentLine = (time) => ({
  type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, layer: "below", line: { color: GREY, width: 1.5 },
});

// The view follows a moment that would be out of sight.
function markMoment(time) {
  const [first, last] = currentView(), ms = asMs(time);
  Plotly.relayout("trace", { "shapes[0].x0": time, "shapes[0].x1": time });
  if (ms < first || ms > last) showAround(ms, last - first);
}

function drawTrace(view, momentSlot) {
  const person = chosen();
  const ahead = horizon() / person.stepMin, slots = person.readings.length;
  const times = slotTimes(person, slots + ahead), targets = times.slice(ahead);
  const forecast = person.forecasts[horizon()], ages = agesMin(person);
  const withSignal = (values) => values.map((value, slot) => (isSignalLost(person, ages[slot]) ? null : value));
  const events = (pairs, more) => ({
    x: pairs.map(([slot]) => times[slot]), y: pairs.map(([, amount]) => amount), mode: "markers", ...more,
  });
  const basal = person.basal.length ? [...person.basal, [slots - 1, person.basal.at(-1)[1]]] : [];
  const traces = [
    ...band(targets, withSignal(forecast.lower_mgdl), withSignal(forecast.upper_mgdl), "90% interval", 0.16),
    curve(targets, withSignal(forecast.predicted_mgdl), { name: `${horizon()}-min forecast`, line: { color: ACCENT, width: 1.5 } }),
    curve(times.slice(0, slots), person.readings, { name: "reading", line: { color: INK, width: 1.5 } }),
    ...alarmMarks(person.alarms, times),
    events(person.carbs_g, { name: "meal", yaxis: "y2", marker: { color: GREEN, size: 8 } }),
    events(person.bolus_u, { name: "bolus", yaxis: "y3", marker: { color: "#7b4fb5", size: 6 } }),
    events(person.long_acting_u, { name: "long-acting", yaxis: "y3", marker: { color: "#d45fa6", symbol: "square", size: 8 } }),
    events(basal, { name: "basal, U/h", yaxis: "y3", mode: "lines", line: { color: "#00939c", width: 1, shape: "hv" } }),
  ];
  const record = { minallowed: times[0], maxallowed: times[slots - 1] };
  const amountAxis = (title, domain) => ({
    title: { text: title, standoff: 8 }, domain, automargin: true, zeroline: false, rangemode: "tozero", fixedrange: true, nticks: 4,
  });
  draw("trace", traces.filter((trace) => trace.x.length), {
    xaxis: { type: "date", anchor: "y3", range: view.map(asText), ...record, automargin: true, tickangle: 0 },
    yaxis: levelAxis("glucose", { domain: [0.34, 0.9], fixedrange: true }),
    yaxis2: amountAxis("carbs<br>(g)", [0.18, 0.31]),
    yaxis3: amountAxis("insulin<br>(U)", [0, 0.15]),
    yaxis4: alarmAxis(0.91),
    shapes: [momentLine(times[momentSlot]), ...limitLines()], legend: legendBelow(),
  }, showAllDays);
  byId("trace").on("plotly_click", ({ points: [{ x }] }) => {
    clearTimeout(waitingClick);
    waitingClick = setTimeout(() => stepTo(times.findLastIndex((time) => asMs(time) <= asMs(x))), DOUBLE_CLICK_MS);
  });
}

function showAllDays() {
  clearTimeout(waitingClick);
  showAround(0, Infinity);
}

function listenToTrace() {
  for (const button of all("[data-days]")) {
    button.onclick = () => {
      const [first, last] = currentView(), moment = asMs(slotTimes(chosen())[currentSlot()]);
      showAround(first <= moment && moment <= last ? moment : (first + last) / 2, button.dataset.days * DAY_MS);
    };
  }
  onFingerDrag(byId("trace"), () => {
    const [first, last] = currentView();
    return (share) => showAround((first + last) / 2 - share * (last - first), last - first);
  });
}
