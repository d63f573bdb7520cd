// The charts of the chosen person: their summary, their test days, and one forecast at a time.
"use strict";

const chosen = () => data.people[byId("person").selectedIndex];
const curve = (x, values, more) => ({ x, y: values.map(shown), mode: "lines", ...more });
const band = (x, lower, upper, name, opacity) => [
  curve(x, lower, { name: "lower", line: { width: 0 }, showlegend: false }),
  curve(x, upper, { name, line: { width: 0 }, fill: "tonexty", fillcolor: `rgba(11, 102, 195, ${opacity})` }),
];
const below = () => ({ orientation: "h", y: -0.22, traceorder: "normal" });

function alarmMarks(person, times) {
  const marks = (name, color, symbol, wanted) => {
    const own = person.alarms.filter(([, kind]) => wanted(kind));
    return {
      name, x: own.map(([slot]) => times[slot]), y: own.map(([slot]) => shown(person.readings[slot] ?? 40)),
      mode: "markers", text: own.map(([, kind]) => kind), hovertemplate: "%{text}, %{x}<extra></extra>",
      marker: { color, symbol, size: 11, line: { color: "white", width: 1 } },
    };
  };
  return [
    marks("low alarm", RED, "triangle-down", (kind) => kind.endsWith("low")),
    marks("high alarm", AMBER, "triangle-up", (kind) => kind.endsWith("high")),
    marks("other alarm", "#6b7c8f", "x", (kind) => !/(low|high)$/.test(kind)),
  ];
}

// Times are text, so that the reader's own time zone cannot move them.
function slotTimes(person, count) {
  const odd = new Map(person.oddSteps);
  let time = Date.parse(`${person.start}Z`);
  return Array.from({ length: count }, (_, slot) => {
    time += MINUTE_MS * (odd.get(slot) ?? person.stepMin);
    return new Date(time).toISOString().slice(0, 19);
  });
}

// How old the last reading is at each slot.
function agesMin(person) {
  let age = person.firstAgeMin - person.stepMin;
  return person.readings.map((reading) => (age = reading === null ? age + person.stepMin : 0));
}
const isSignalLost = (person, ageMin) => ageMin >= Math.max(data.signalLostMin, 2 * person.stepMin);

function remarks(person, slot, path) {
  const ageMin = agesMin(person)[slot], said = [], isLow = (value) => value !== null && value < Math.floor(data.limits[0]);
  if (ageMin) said.push(`The last reading was ${ageMin < 120 ? `${ageMin} minutes` : `${Math.floor(ageMin / 60)} hours`} old.`);
  if (isSignalLost(person, ageMin)) said.push("That is a lost signal, when glucast shows no forecast. This one was made only to be scored.");
  if (path.some(isLow)) said.push(isLow(path[0]) ? data.remarks.inLow : data.remarks.throughLow);
  return said;
}

function drawTrace() {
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
    ...alarmMarks(person, times),
    events(person.carbs_g, { name: "meal", yaxis: "y2", marker: { color: GREEN, size: 8 } }),
    events(person.bolus_u, { name: "bolus", yaxis: "y3", marker: { color: "#7b4fb5", size: 6 } }),
    events(person.long_acting_u, { name: "long-acting", yaxis: "y3", marker: { color: "#d45fa6", symbol: "square", size: 8 } }),
    events(basal, { name: "basal, U/h", yaxis: "y3", mode: "lines", line: { color: "#00939c", width: 1, shape: "hv" } }),
  ];
  const last = Math.min(slots - 1, Math.floor(FIRST_VIEW_MIN / person.stepMin));
  const days = [1, 3].map((count) => ({ count, step: "day", label: `${count} d` }));
  draw("trace", traces.filter((trace) => trace.x.length), {
    uirevision: person.subject,
    xaxis: {
      type: "date", anchor: "y3", range: [times[0], times[last]], automargin: true,
      rangeselector: { buttons: [...days, { step: "all" }], x: 0, y: 1.01 },
    },
    yaxis: levelAxis("glucose", { domain: [0.34, 1], fixedrange: true, uirevision: unit() }),
    yaxis2: axis("carbs (g)", { domain: [0.18, 0.31], rangemode: "tozero", fixedrange: true }),
    yaxis3: axis("insulin (U)", { domain: [0, 0.15], rangemode: "tozero", fixedrange: true }),
    shapes: data.limits.map((limit) => across(shown(limit))),
    legend: { orientation: "h", y: -0.1, traceorder: "normal" },
  });
}

function drawSummary() {
  const { subject, profile } = chosen(), hours = profile[50].map((_, n) => n / 2), ticks = [0, 6, 12, 18, 24];
  for (const part of document.querySelectorAll("[data-person]")) part.hidden = part.dataset.person !== subject;
  for (const span of document.querySelectorAll(".who")) span.textContent = subject;
  draw("profile", [
    ...band(hours, profile[5], profile[95], "5 to 95%", 0.14),
    ...band(hours, profile[25], profile[75], "25 to 75%", 0.3),
    curve(hours, profile[50], { name: "median", line: { color: INK, width: 2.5 } }),
  ], {
    xaxis: axis("", { tickvals: ticks, ticktext: ticks.map((hour) => `${hour}:00`), range: [0, 24] }),
    yaxis: levelAxis("glucose", { range: [0, shown(Math.max(350, ...profile[95]))] }),
    shapes: [70, 180].map((limit) => across(shown(limit))), legend: below(),
  });
}

// The slider covers the day of this slot.
function stepTo(wanted) {
  const person = chosen(), count = person.readings.length, slot = Math.max(0, Math.min(count - 1, wanted));
  const horizons = Object.keys(person.forecasts).map(Number), longest = Math.max(...horizons) / person.stepMin;
  const times = slotTimes(person, count + longest), days = times.slice(0, count).map((time) => time.slice(0, 10));
  const first = days.indexOf(days[slot]), last = days.lastIndexOf(days[slot]);
  byId("day").replaceChildren(...[...new Set(days)].map((day) => new Option(day, days.indexOf(day), false, day === days[slot])));
  Object.assign(byId("moment"), { min: first, max: last, value: slot });

  const now = person.readings.slice(0, slot + 1).findLast((value) => value !== null) ?? null;
  const targets = [slot, ...horizons.map((minutes) => slot + minutes / person.stepMin)];
  const path = (key) => [now, ...horizons.map((minutes) => person.forecasts[minutes][key][slot])];
  const x = targets.map((own) => times[own]), from = Math.max(0, slot - Math.round(180 / person.stepMin));
  const to = Math.min(times.length - 1, slot + longest + Math.round(30 / person.stepMin));
  const readings = (start, end, name, color) =>
    curve(times.slice(start, end + 1), person.readings.slice(start, end + 1), { name, mode: "lines+markers", marker: { size: 4 }, line: { color, width: 1.5 } });
  const near = { ...person, alarms: person.alarms.filter(([own]) => from <= own && own <= to) };
  draw("step", [
    ...band(x, path("lower_mgdl"), path("upper_mgdl"), "90% interval", 0.16),
    curve(x, path("predicted_mgdl"), { name: "forecast", line: { color: ACCENT, width: 2.5 } }),
    readings(slot, to, "what followed", "#8b98a5"), readings(from, slot, "known", INK),
    ...alarmMarks(near, times).filter((trace) => trace.x.length),
  ], {
    xaxis: { type: "date", range: [times[from], times[to]], tickformat: "%H:%M" },
    yaxis: levelAxis("glucose"), shapes: data.limits.map((limit) => across(shown(limit))), legend: below(),
  });

  const level = (value) => (value == null ? "nothing" : written(value, 0));
  const forecast = person.forecasts[horizon()], actual = person.readings[slot + horizon() / person.stepMin];
  const raised = person.alarms.filter(([own]) => own === slot).map(([, kind]) => kind.replace("_", " "));
  byId("said").textContent = `At ${times[slot].slice(11, 16)}, the forecast for ${horizon()} minutes later was `
    + `${level(forecast.predicted_mgdl[slot])} ${unit()} (${level(forecast.lower_mgdl[slot])} to ${level(forecast.upper_mgdl[slot])}), `
    + `and the sensor then read ${level(actual)}.${raised.length ? ` Alarm: ${raised.join(", ")}.` : ""}`;
  byId("remarks").textContent = remarks(person, slot, path("predicted_mgdl")).join(" ");
}

function drawPerson(slot = Number(byId("moment").value)) {
  drawSummary();
  drawTrace();
  stepTo(slot);
}

function listenForSteps() {
  const slot = () => Number(byId("moment").value);
  byId("person").onchange = () => drawPerson();
  byId("moment").oninput = () => stepTo(slot());
  byId("day").onchange = () => stepTo(Number(byId("day").value) + slot() - byId("moment").min);
  byId("earlier").onclick = () => stepTo(slot() - 1);
  byId("later").onclick = () => stepTo(slot() + 1);
  for (const link of document.querySelectorAll("[data-slot]")) {
    link.onclick = () => {
      byId("person").selectedIndex = data.people.findIndex((own) => own.subject === link.dataset.subject);
      drawPerson(Number(link.dataset.slot));
    };
  }
}
