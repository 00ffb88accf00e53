// Connects the controls. Whatever comes from a file enters the page through textContent only.
import { draw, fittedWindow } from "./picture.js";
import { openStream, openUrl } from "./sources.js";

const ui = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));

let source;
let shownSlice;
let queue = Promise.resolve();

/** Runs one action at a time, so that a slow read cannot overwrite a later one. */
function enqueue(action) {
  queue = queue.then(action).catch((error) => {
    ui.error.textContent = error.cause?.message ?? error.message;
  });
}

function redraw() {
  if (shownSlice) draw(ui.picture, shownSlice, { centre: ui.centre.valueAsNumber, width: ui.width.valueAsNumber });
}

function fitWindow() {
  if (!shownSlice) return;
  const { centre, width } = fittedWindow(shownSlice);
  ui.centre.value = centre;
  ui.width.value = width;
  redraw();
}

async function showSlice() {
  const index = ui.slice.valueAsNumber;
  if (!source || shownSlice?.index === index) return;
  shownSlice = { index, ...(await source.slice(index)) };
  ui.error.textContent = "";
  ui.position.textContent = `${index + 1} of ${source.sliceCount}`;
  redraw();
}

function clear() {
  source?.close();
  source = shownSlice = undefined;
  ui.controls.disabled = true;
  ui.picture.width = 0;
  for (const element of [ui.error, ui.position, ui.description]) element.textContent = "";
}

function load(name, openSource) {
  enqueue(async () => {
    clear();
    source = await openSource();
    ui.description.textContent = `${name}\n${source.shape.join(" × ")}, ${source.dtype}\n${source.notes}`;
    ui.slice.max = source.sliceCount - 1;
    ui.slice.value = Math.floor(source.sliceCount / 2);
    ui.controls.disabled = false;
    await showSlice();
    fitWindow();
  });
}

ui.file.addEventListener("change", () => {
  const [file] = ui.file.files;
  if (file) load(file.name, async () => openStream(await file.arrayBuffer()));
});
ui.remote.addEventListener("submit", (event) => {
  event.preventDefault();
  const address = ui.url.value.trim();
  load(address, () => openUrl(new URL(address, location.href)));
});
ui.picture.addEventListener("wheel", (event) => {
  event.preventDefault();
  ui.slice.valueAsNumber += Math.sign(event.deltaY);
  enqueue(showSlice);
});
ui.slice.addEventListener("input", () => enqueue(showSlice));
ui.centre.addEventListener("input", redraw);
ui.width.addEventListener("input", redraw);
ui.fit.addEventListener("click", fitWindow);
