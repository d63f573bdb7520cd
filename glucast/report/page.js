// Keeps the whole page in step with its selectors, and follows its links.
"use strict";

const SELECTORS = ["person", "horizon", "unit", "share"].map(byId).filter(Boolean);

function writeFigures() {
  for (const span of all("[data-mgdl]")) {
    span.textContent = written(Number(span.dataset.mgdl), Number(span.dataset.digits), "signed" in span.dataset);
  }
  for (const span of all(".unit")) span.textContent = unit();
  for (const part of all("[data-horizon]")) part.hidden = part.dataset.horizon !== horizon();
}

function drawPerson(view = firstView(), slot = firstSlot()) {
  const { subject } = chosen();
  for (const part of all("[data-person]")) part.hidden = part.dataset.person !== subject;
  for (const span of all(".who")) span.textContent = subject;
  drawProfile();
  drawTrace(view, slot);
  drawForecast(slot);
}

function drawAll(view, slot) {
  writeFigures();
  drawByHorizon();
  drawPerson(view, slot);
  drawGrids();
  drawBands();
  drawAlarms();
  drawSearches();
}
const redrawAll = () => drawAll(currentView(), currentSlot());

// The choices are kept with this entry of the browser's history, for Back and for a reload.
function saveChoices() {
  history.replaceState(Object.fromEntries(SELECTORS.map(({ id, value }) => [id, value])), "");
}

function restoreChoices() {
  const choices = { unit: data.unit, ...history.state };
  for (const selector of SELECTORS) {
    // A later run may have replaced the file, and no longer have that person.
    const isOffered = [...selector.options].some(({ value }) => value === choices[selector.id]);
    if (isOffered) selector.value = choices[selector.id];
  }
}

function listenToSelectors() {
  byId("person").onchange = () => drawPerson();
  byId("unit").onchange = byId("horizon").onchange = redrawAll;
  byId("share")?.addEventListener("change", drawAlarms);
  for (const selector of SELECTORS) selector.addEventListener("change", saveChoices);
  addEventListener("hashchange", saveChoices); // A link within the page makes a new entry.
}

function followLink(event) {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  const { subject, slot, hours } = link.dataset;
  if (subject) {
    byId("person").value = subject;
    byId("person").dispatchEvent(new Event("change"));
  }
  if (slot) {
    stepTo(Number(slot));
    showAround(asMs(slotTimes(chosen())[slot]), hours * HOUR_MS);
  }
  // MLflow shows the page from a blob, in a sandbox that may not load that address again, even for
  // a fragment. scrollIntoView would scroll MLflow's own page too.
  if (isFramed) {
    event.preventDefault();
    const target = byId(link.getAttribute("href").slice(1));
    scrollBy(0, target.getBoundingClientRect().top - document.querySelector("nav").offsetHeight);
  }
}

function listenToScreen() {
  narrowScreen.onchange = touchScreen.onchange = redrawAll;
  // Plotly does not notice that paper has another width.
  matchMedia("print").onchange = () => {
    for (const chart of all(".chart")) Plotly.relayout(chart, { autosize: true });
  };
  // The bar wraps on some screens, and must not cover what a link leads to.
  const bar = document.querySelector("nav");
  new ResizeObserver(() => document.body.style.setProperty("--bar-height", `${bar.offsetHeight}px`)).observe(bar);
}

restoreChoices();
drawAll();
listenToSelectors();
listenToTrace();
listenToStepper();
listenToScreen();
document.addEventListener("click", followLink);
document.addEventListener("mousedown", resetOnDoubleClick, { capture: true });
