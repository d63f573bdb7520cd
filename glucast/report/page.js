// Draws the page, keeps it in step with its selectors, and follows its links.
"use strict";

// A report with no alarm policy has no "catch-rate".
const SELECTORS = ["person", "horizon", "unit", "catch-rate"].map(byId).filter(Boolean);

// Rewrites the page's glucose values in the selected unit, and shows the selected horizon's tables.
function updateText() {
  for (const span of queryAll("[data-mgdl]")) {
    const { mgdl, decimals } = span.dataset;
    span.textContent = formatGlucose(Number(mgdl), Number(decimals), "signed" in span.dataset);
  }
  for (const span of queryAll(".unit")) {
    span.textContent = selectedUnit();
  }
  for (const element of queryAll("[data-horizon]")) {
    element.hidden = element.dataset.horizon !== selectedHorizon();
  }
}

function drawPerson(view = defaultView(), origin = defaultOrigin()) {
  const { subject } = selectedPerson();
  for (const element of queryAll("[data-person]")) {
    element.hidden = element.dataset.person !== subject;
  }
  for (const span of queryAll(".person-name")) {
    span.textContent = subject;
  }
  drawProfile();
  drawTrace(view, origin);
  drawForecast(origin);
}

function drawPage(view, origin) {
  updateText();
  drawErrorByHorizon();
  drawCoverageByHorizon();
  drawPerson(view, origin);
  drawGrids();
  drawCoverageByBand();
  drawAlarmCharts();
  drawSearchProgress();
}

function redrawPage() {
  drawPage(currentView(), selectedOrigin());
}

// Stores the selections with this entry of the browser's history, for Back and for a reload.
function saveSelections() {
  history.replaceState(Object.fromEntries(SELECTORS.map(({ id, value }) => [id, value])), "");
}

function restoreSelections() {
  const selections = { unit: report.unit, ...history.state };
  for (const selector of SELECTORS) {
    // A later run may have replaced the file, and may no longer have the same person.
    const isOffered = [...selector.options].some(({ value }) => value === selections[selector.id]);
    if (isOffered) selector.value = selections[selector.id];
  }
}

function listenToSelectors() {
  byId("person").onchange = () => drawPerson();
  byId("unit").onchange = redrawPage;
  byId("horizon").onchange = redrawPage;
  byId("catch-rate")?.addEventListener("change", drawAlarmCharts);
  for (const selector of SELECTORS) {
    selector.addEventListener("change", saveSelections);
  }
  addEventListener("hashchange", saveSelections); // A link within the page makes a new entry.
}

// A link within the page may also select a person, or a forecast and the hours around it.
function followLink(event) {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  const { subject, slot, hours } = link.dataset;
  if (subject) {
    byId("person").value = subject;
    byId("person").dispatchEvent(new Event("change"));
  }
  if (slot) {
    selectOrigin(Number(slot));
    showAround(slotTimeMs(slot), hours * HOUR_MS);
  }
  // MLflow shows the page from a blob, in a sandbox that may not load that address again, even for
  // a fragment. scrollIntoView would scroll MLflow's page too.
  if (isInFrame) {
    event.preventDefault();
    const target = byId(link.getAttribute("href").slice(1));
    scrollBy(0, target.getBoundingClientRect().top - document.querySelector("nav").offsetHeight);
  }
}

function listenToScreen() {
  narrowScreen.onchange = redrawPage;
  touchScreen.onchange = redrawPage;

  // Plotly does not notice that paper has a different width.
  matchMedia("print").onchange = () => {
    for (const chart of queryAll(".chart")) {
      Plotly.relayout(chart, { autosize: true });
    }
  };

  // The navigation bar wraps on some screens, and must not cover what a link leads to.
  const bar = document.querySelector("nav");
  const storeBarHeight = () =>
    document.body.style.setProperty("--bar-height", `${bar.offsetHeight}px`);
  new ResizeObserver(storeBarHeight).observe(bar);
}

restoreSelections();
drawPage();
listenToSelectors();
listenToTraceControls();
listenToOriginControls();
listenToScreen();
document.addEventListener("click", followLink);
document.addEventListener("mousedown", resetZoomOnDoubleClick, { capture: true });
