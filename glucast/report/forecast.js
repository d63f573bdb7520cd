// One forecast at a time: what was known, what was forecast, and what followed.
"use strict";

const PAST_MIN = 180, MARGIN_MIN = 30;

const currentSlot = () => Number(byId("moment").value);
const firstSlot = () => Math.min(Math.round(PAST_MIN / chosen().stepMin), chosen().readings.length - 1);
const allHorizons = (person) => Object.keys(person.forecasts).map(Number);

function remarks(person, slot, path) {
  const ageMin = agesMin(person)[slot], said = [], isLow = (value) => value !== null && value < Math.floor(data.limits[0]);
  if (ageMin) said.push(`The last reading was ${ageMin < 120 ? `${ageMin} minutes` : `${Math.floor(ageMin / 60)} hours`} old.`);
  if (isSignalLost(person, ageMin)) said.push("That is a lost signal, when glucast shows no forecast. This one was made only to be scored.");
  if (path.some(isLow)) said.push(isLow(path[0]) ? data.remarks.inLow : data.remarks.throughLow);
  return said;
}

function outcome(person, slot, time) {
  const level = (value) => (value == null ? "nothing" : written(value, 0));
  const forecast = person.forecasts[horizon()], actual = person.readings[slot + horizon() / person.stepMin];
  const raised = person.alarms.filter(([alarmSlot]) => alarmSlot === slot).map(([, kind]) => alarmName(kind));
  return `At ${time.slice(11, 16)}, the forecast for ${horizon()} minutes later was `
    + `${level(forecast.predicted_mgdl[slot])} ${unit()} (${level(forecast.lower_mgdl[slot])} to ${level(forecast.upper_mgdl[slot])}), `
    + `and the sensor then read ${level(actual)}.${raised.length ? ` Alarm: ${raised.join(", ")}.` : ""}`;
}

// The slider covers the day of this slot.
function setStepper(person, slot) {
  const days = slotTimes(person).map((time) => time.slice(0, 10)), today = days[slot];
  byId("day").replaceChildren(...[...new Set(days)].map((day) => new Option(day, days.indexOf(day), false, day === today)));
  Object.assign(byId("moment"), { min: days.indexOf(today), max: days.lastIndexOf(today), value: slot });
}

function drawForecast(slot) {
  const person = chosen(), horizons = allHorizons(person), slotsIn = (minutes) => Math.round(minutes / person.stepMin);
  const from = Math.max(0, slot - slotsIn(PAST_MIN)), to = slot + slotsIn(Math.max(...horizons) + MARGIN_MIN);
  const times = slotTimes(person, to + 1), x = [0, ...horizons].map((minutes) => times[slot + slotsIn(minutes)]);
  const now = person.readings.slice(0, slot + 1).findLast((value) => value !== null) ?? null;
  const path = (key) => [now, ...horizons.map((minutes) => person.forecasts[minutes][key][slot])];
  const readings = (start, end, name, color) =>
    curve(times.slice(start, end + 1), person.readings.slice(start, end + 1), { name, mode: "lines+markers", marker: { size: 4 }, line: { color, width: 1.5 } });
  draw("step", [
    ...band(x, path("lower_mgdl"), path("upper_mgdl"), "90% interval", 0.16),
    curve(x, path("predicted_mgdl"), { name: "forecast", line: { color: ACCENT, width: 2.5 } }),
    readings(slot, to, "what followed", "#8b98a5"), readings(from, slot, "known", INK),
    ...alarmMarks(person.alarms.filter(([alarmSlot]) => from <= alarmSlot && alarmSlot <= to), times),
  ], {
    xaxis: { type: "date", range: [times[from], times[to]], tickformat: "%H:%M", automargin: true },
    yaxis: levelAxis("glucose", { domain: [0, 0.87] }), yaxis4: alarmAxis(0.88),
    shapes: limitLines(), legend: legendBelow(),
  });
  setStepper(person, slot);
  byId("said").textContent = outcome(person, slot, times[slot]);
  byId("remarks").textContent = remarks(person, slot, path("predicted_mgdl")).join(" ");
}

// Moves the single forecast, and its line in the trace.
function stepTo(wanted) {
  const times = slotTimes(chosen()), slot = clamp(wanted, 0, times.length - 1);
  drawForecast(slot);
  markMoment(times[slot]);
}

function listenToStepper() {
  byId("moment").oninput = () => stepTo(currentSlot());
  byId("day").onchange = () => {
    const days = byId("day"), nextDay = days.options[days.selectedIndex + 1];
    const sameTime = Number(days.value) + currentSlot() - byId("moment").min;
    stepTo(Math.min(sameTime, nextDay ? nextDay.value - 1 : Infinity)); // The first day may be short.
  };
  byId("earlier").onclick = () => stepTo(currentSlot() - 1);
  byId("later").onclick = () => stepTo(currentSlot() + 1);
  onFingerDrag(byId("step"), () => {
    const [first, last] = byId("step").layout.xaxis.range.map(asMs), start = currentSlot();
    const slots = (last - first) / MINUTE_MS / chosen().stepMin;
    return (share) => stepTo(start - Math.round(share * slots));
  });
}
