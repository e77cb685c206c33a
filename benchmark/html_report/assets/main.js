// Shows the chosen table, and draws each section for it.

const DATA = JSON.parse(document.getElementById("data").textContent);
const DRAWINGS = {
  finding: drawFinding,
  missing: drawMissing,
  cost: drawCost,
  grid: drawGrid,
  timelines: drawTimelines,
  curves: drawCurves,
  events: drawEvents,
  graphs: drawGraphs,
};

const pageWidth = () => Math.max(260, document.querySelector("h1").clientWidth);
let drawnWidth = 0;

function draw() {
  drawnWidth = pageWidth();
  const [table, tableList] = choice("Table", DATA.tables, (each) => each.title);
  if (DATA.tables.length > 1) document.getElementById("table-choice").replaceChildren(tableList);
  for (const section of document.querySelectorAll("section")) {
    const blocks = [...section.querySelectorAll("[data-table]")];
    blocks.forEach((block) => (block.hidden = DATA.tables[block.dataset.table] !== table));
    if (blocks.length) section.hidden = blocks.every((block) => block.hidden);
    if (section.id in DRAWINGS) {
      const content = DRAWINGS[section.id]({ table, width: drawnWidth });
      section.querySelector(".drawing").replaceWith(html("div", { class: "drawing" }, content));
      section.hidden = !content;
    }
    document.querySelector(`nav a[href="#${section.id}"]`).hidden = section.hidden;
  }
}

// Drawing replaces the control that was used, so its successor takes its focus and its place.
function redraw(control) {
  const holder = control.closest("section, #bar");
  const top = control.getBoundingClientRect().top;
  draw();
  const successor = holder.querySelector(`[data-control="${control.dataset.control}"]`);
  if (!successor) return;
  successor.focus({ preventScroll: true });
  scrollBy(0, successor.getBoundingClientRect().top - top);
}

document.querySelectorAll("table.sortable").forEach(makeSortable);
draw();
// A scroll bar that the first drawing brings narrows the page without a resize event.
const fitWidth = () => pageWidth() !== drawnWidth && draw();
fitWidth();
addEventListener("resize", fitWidth);
