// The chart of one forecast at a time: what was known, what was forecast, and what followed.
"use strict";

const PAST_MIN = 180; // How far back the chart reaches from the forecast's origin.
const MARGIN_MIN = 30; // How far it reaches beyond the last horizon.

const slotsIn = (person, minutes) => Math.round(minutes / person.stepMin);
const horizonsMin = (person) => Object.keys(person.forecasts).map(Number);

// The slot at which the forecast on show was made.
const selectedOrigin = () => Number(byId("origin").value);

// The first origin that has a whole past to show.
function defaultOrigin() {
  const person = selectedPerson();
  return Math.min(slotsIn(person, PAST_MIN), person.readings.length - 1);
}

// Returns the last reading, and then one column of the forecast at each horizon.
function forecastPath(person, origin, column) {
  const lastReading = person.readings.slice(0, origin + 1).findLast((mgdl) => mgdl !== null);
  const ahead = horizonsMin(person).map((minutes) => person.forecasts[minutes][column][origin]);
  return [lastReading ?? null, ...ahead];
}

// Returns the sentences on a forecast that was made from an old reading, or that involves a low.
function forecastRemarks(person, origin) {
  const remarks = [];
  const ageMin = readingAgesMin(person)[origin];
  if (ageMin) {
    const age = ageMin < 120 ? `${ageMin} minutes` : `${Math.floor(ageMin / 60)} hours`;
    remarks.push(`The last reading was ${age} old.`);
  }
  if (isSignalLost(person, ageMin)) {
    remarks.push("That is a lost signal, when glucast shows no forecast.");
    remarks.push("This one was made only to be scored.");
  }
  const path = forecastPath(person, origin, "predicted_mgdl");
  const isLow = (mgdl) => mgdl !== null && mgdl < Math.floor(report.lowLimit);
  if (isLow(path[0])) {
    remarks.push(report.remarks.inLow);
  } else if (path.some(isLow)) {
    remarks.push(report.remarks.throughLow);
  }
  return remarks;
}

// Says what was forecast for the selected horizon, what the sensor then read, and any alarm.
function describeOutcome(person, origin, time) {
  const format = (mgdl) =>
    mgdl === null || mgdl === undefined ? "nothing" : formatGlucose(mgdl, 0);
  const forecasts = person.forecasts[selectedHorizon()];
  const predicted = format(forecasts.predicted_mgdl[origin]);
  const lower = format(forecasts.lower_mgdl[origin]);
  const upper = format(forecasts.upper_mgdl[origin]);
  const actual = format(person.readings[origin + slotsIn(person, selectedHorizon())]);
  const outcome =
    `At ${clockOf(time)}, the forecast for ${selectedHorizon()} minutes later was ` +
    `${predicted} ${selectedUnit()} (${lower} to ${upper}), and the sensor then read ${actual}.`;

  const alarmNames = person.alarms
    .filter(([slot]) => slot === origin)
    .map(([, kind]) => alarmName(kind));
  return alarmNames.length ? `${outcome} Alarm: ${alarmNames.join(", ")}.` : outcome;
}

// Selects the origin's day in the list, and makes the slider cover that day. Each day's value in
// the list is its first slot.
function updateOriginControls(person, origin) {
  const dates = slotTimes(person).map(dateOf);
  const originDate = dates[origin];
  const options = [...new Set(dates)].map(
    (date) => new Option(date, dates.indexOf(date), false, date === originDate),
  );
  byId("day").replaceChildren(...options);

  const slider = byId("origin");
  slider.min = dates.indexOf(originDate);
  slider.max = dates.lastIndexOf(originDate);
  slider.value = origin;
}

function drawForecast(origin) {
  const person = selectedPerson();
  const firstSlot = Math.max(0, origin - slotsIn(person, PAST_MIN));
  const lastSlot = origin + slotsIn(person, Math.max(...horizonsMin(person)) + MARGIN_MIN);
  const times = slotTimes(person, lastSlot + 1);
  const pathTimes = [0, ...horizonsMin(person)].map(
    (minutes) => times[origin + slotsIn(person, minutes)],
  );
  const path = (column) => forecastPath(person, origin, column);
  const readingLine = (first, last, name, color) =>
    glucoseLine(times.slice(first, last + 1), person.readings.slice(first, last + 1), {
      name,
      mode: "lines+markers",
      marker: { size: 4 },
      line: { color, width: 1.5 },
    });
  const alarms = person.alarms.filter(([slot]) => firstSlot <= slot && slot <= lastSlot);

  const traces = [
    ...shadedBand(pathTimes, path("lower_mgdl"), path("upper_mgdl"), "90% interval", 0.16),
    glucoseLine(pathTimes, path("predicted_mgdl"), {
      name: "forecast",
      line: { color: BLUE, width: 2.5 },
    }),
    readingLine(origin, lastSlot, "what followed", "#8b98a5"),
    readingLine(firstSlot, origin, "known", BLACK),
    ...alarmMarks(alarms, times),
  ];
  drawChart("forecast", traces, {
    xaxis: {
      type: "date",
      range: [times[firstSlot], times[lastSlot]],
      tickformat: "%H:%M",
      automargin: true,
    },
    yaxis: glucoseAxis("glucose", { domain: [0, 0.87] }),
    yaxis4: alarmAxis(0.88),
    shapes: limitLines(),
    legend: legendBelow(),
  });
  updateOriginControls(person, origin);
  byId("outcome").textContent = describeOutcome(person, origin, times[origin]);
  byId("remarks").textContent = forecastRemarks(person, origin).join(" ");
}

// Shows the forecast that was made at this slot, and moves its line in the trace.
function selectOrigin(slot) {
  const times = slotTimes(selectedPerson());
  const origin = clamp(slot, 0, times.length - 1);
  drawForecast(origin);
  moveOriginLine(times[origin]);
}

// Moves the origin to the day that was just selected, as far into it as the slider is.
function moveOriginToSelectedDay() {
  const dayList = byId("day");
  const slotsIntoDay = selectedOrigin() - Number(byId("origin").min);
  const nextDay = dayList.options[dayList.selectedIndex + 1];
  const lastSlotOfDay = nextDay ? Number(nextDay.value) - 1 : Infinity; // The first may be short.
  selectOrigin(Math.min(Number(dayList.value) + slotsIntoDay, lastSlotOfDay));
}

function listenToOriginControls() {
  byId("origin").oninput = () => selectOrigin(selectedOrigin());
  byId("day").onchange = moveOriginToSelectedDay;
  byId("earlier").onclick = () => selectOrigin(selectedOrigin() - 1);
  byId("later").onclick = () => selectOrigin(selectedOrigin() + 1);
  onFingerDrag(byId("forecast"), () => {
    const [startMs, endMs] = byId("forecast").layout.xaxis.range.map(parseTime);
    const slotsInView = (endMs - startMs) / MINUTE_MS / selectedPerson().stepMin;
    const originBeforeDrag = selectedOrigin();
    return (fraction) => selectOrigin(originBeforeDrag - Math.round(fraction * slotsInView));
  });
}
