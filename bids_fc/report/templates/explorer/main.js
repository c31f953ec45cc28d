// The explorer's controls, and what they show.
const ROWS_AT_ONCE = 15;
const ABOUT_LEVEL = {
  regions:
    "A region's p tests all of its edges together. Its effect and interval are those of its strongest edge, which inflates them.",
  components:
    "A component's p is for the whole, not for any one edge. Its effect is on the mean of its edges; the same data chose them, which inflates it.",
  clusters:
    "A cluster's p is the lowest of its voxels, and its effect is on their mean. The same data chose them, which inflates it.",
};
const scripts = [...document.querySelectorAll('article > script[type="application/gzip"]')];
const unpacked = new Map();
const canvas = part("canvas");
let test, level, grid, cursor, found;

function threshold() {
  const [column, value] = part("threshold").value.split(" ");
  return { column, passes: (source, row) => isBelow(source[column][row], Number(value)) };
}

async function chooseTest() {
  const script = scripts[part("test").value];
  part("on").ariaBusy = true;
  if (!unpacked.has(script)) unpacked.set(script, unpack(script));
  const chosen = await unpacked.get(script);
  if (script !== scripts[part("test").value]) return;
  test = chosen;
  const said = script.parentNode.querySelectorAll(":scope > .finding, .caveats .note");
  const link = element(
    "a",
    { href: `#${script.parentNode.id}`, class: "pointer" },
    "Read its numbers and notes",
  );
  part("claim").replaceChildren(...[...said].map((each) => each.cloneNode(true)), link);
  const titled = ([name, { title }]) => [
    name,
    title + (name === test.planned ? " (the finding's)" : ""),
  ];
  offer(part("level"), Object.entries(test.levels).map(titled), test.planned);
  chooseLevel();
  part("on").ariaBusy = false;
}

function chooseLevel() {
  const name = part("level").value;
  level = test.levels[name];
  // A component is made of the edges that pass the first threshold, so no other applies to it.
  const values = part("threshold")
    .dataset.thresholds.split(" ")
    .slice(0, level.members ? 1 : undefined);
  const columns = Object.keys(CORRECTIONS).filter((column) => level[column]);
  offer(
    part("threshold"),
    columns.flatMap((column) =>
      values.map((value) => [`${column} ${value}`, `${CORRECTIONS[column]} < ${value}`]),
    ),
  );
  const warnings = [
    !test.withheld &&
      name !== test.planned &&
      "The finding does not rest on this level. Each level is corrected only within itself, so what you find by trying several is exploratory.",
    !test.withheld && ABOUT_LEVEL[name],
    new Set(level.contrast).size > 1 &&
      "Each result shows its own clearest contrast, so two of one colour may mean different things.",
  ];
  part("warnings").replaceChildren(
    ...warnings.filter(Boolean).map((text) => element("p", { class: "note" }, text)),
  );
  part("names").hidden = !level.near?.some(Boolean);
  part("slices").hidden = !test.map;
  part("people").replaceChildren();
  part("readout").replaceChildren(
    ...definitions([
      ["To begin", "Point at a result for its numbers. Click it for each person's value."],
    ]),
  );
  cursor = null;
  if (test.map)
    goToVoxel(
      level.peak[level.order[0]] ??
        inMillimetres(
          test.map,
          test.map.shape.map((size) => size / 2),
        ),
    );
  refresh();
}

function refresh() {
  const text = part("search").value.trim().toLowerCase();
  const { passes } = threshold();
  found = search(test, level, text);
  const count = (rows) => rows.length.toLocaleString("en");
  const passing = (rows) => count(rows.filter((row) => passes(level, row)));
  part("count").textContent =
    (test.withheld
      ? "No valid test is possible, so there are no p-values or intervals, and nothing is marked."
      : `Significant ${level.title}: ${passing(level.order)} of ${count(level.order)}. Intervals are not corrected for their number.`) +
    (text
      ? ` The search finds ${count(found)}${test.withheld ? "" : `, with ${passing(found)} significant`}.`
      : "");
  const headings = [
    "Result",
    "Contrast",
    "Effect",
    "95% CI",
    CORRECTIONS[threshold().column],
    "Significant",
  ];
  part("table").tHead.replaceChildren(tableRow("th", headings));
  part("table").tBodies[0].replaceChildren();
  addRows();
  redraw();
}

function addRows() {
  const body = part("table").tBodies[0];
  const { column, passes } = threshold();
  for (const row of found.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE)) {
    const button = element("button", {}, labelOf(level, row));
    const verdict = level[column][row] === "n/a" ? "not tested" : passes(level, row) ? "yes" : "no";
    const cells = [
      button,
      level.contrast[row],
      level.effect[row],
      intervalOf(level, row),
      level[column][row],
      verdict,
    ];
    const line = body.appendChild(tableRow("td", cells));
    line.classList.toggle("significant", verdict === "yes");
    line.onpointerenter = button.onfocus = () => readOut(describe(test, level, row));
    line.onclick = () => {
      choose(row);
      if (test.map) goToVoxel(level.peak[row]);
      redraw();
      part("people").scrollIntoView({ block: "nearest" });
    };
  }
  part("more").hidden = body.rows.length >= found.length;
}

function redraw() {
  const [axis, slice] = [Number(part("view").value), Number(part("slice").value)];
  const isMatrix = level.axis || level.members;
  grid = test.map ? sliceGrid(test.map, axis, slice) : isMatrix ? matrixGrid(test, level) : null;
  part("picture").hidden = !grid;
  if (!grid) return;
  if (test.map) {
    const mm = inMillimetres(test.map, voxelAt(test.map, axis, slice, 0, 0))[axis];
    part("position").textContent = `${"xyz"[axis]} = ${Math.round(mm)} mm`;
  }
  const hits = grid.edges && axisMatches(grid.edges, part("search").value.trim().toLowerCase());
  const isFound = (place) =>
    !hits || hits[place % grid.columns] || hits[Math.floor(place / grid.columns)];
  const { passes } = threshold();
  paint(grid, (index) => passes(grid.source, index), isFound);
  drawGrid(canvas, grid, cursor);
  part("key").textContent =
    "Red is a positive effect and blue a negative one. " +
    (test.withheld
      ? "None was tested."
      : grid.cells.some((index) => index >= 0 && passes(grid.source, index))
        ? "Strong colours are significant, and pale ones are not."
        : "All are pale here, because none is significant.") +
    ` The largest effect is ${largestEffect(grid.source)} in size.` +
    (grid.edges && !grid.edges.mirrored ? " Each effect runs from its row to its column." : "");
}

function goToVoxel(point) {
  const axis = Number(part("view").value);
  const [voxel, [across, up]] = [nearestVoxel(test.map, point), PLANES[axis]];
  part("slice").max = test.map.shape[axis] - 1;
  part("slice").value = voxel[axis];
  cursor = [voxel[across], test.map.shape[up] - 1 - voxel[up]];
  test.point = point;
}

const readOut = (pairs) => part("readout").replaceChildren(...definitions(pairs));

function choose(row) {
  readOut(describe(test, level, row));
  const title = level.edge ? labelOf(test.levels.edges, level.edge[row]) : labelOf(level, row);
  showPeople(test, title, valuesOf(test, part("level").value, row));
}

// Move the cursor to a cell and read it out. Return its index, or -1 if it holds nothing.
function pointAt(cell) {
  cursor = cell;
  drawGrid(canvas, grid, cursor);
  const index = grid.cells[cell[1] * grid.columns + cell[0]];
  if (index < 0) readOut([["Result", "None here"]]);
  else if (!test.map) readOut(describe(test, level, index));
  else {
    const voxel = voxelAt(
      test.map,
      Number(part("view").value),
      Number(part("slice").value),
      ...cell,
    );
    test.point = inMillimetres(test.map, voxel);
    readOut([
      ["Voxel", `${test.point.map(Math.round).join(", ")} mm`],
      [`Effect on ${test.unit}`, test.map.effect[index]],
      [CORRECTIONS.p_fwe, test.map.p_fwe[index]],
    ]);
  }
  return index;
}

function chooseCell(cell) {
  const index = pointAt(cell);
  if (index >= 0 && !test.map) choose(index);
}

for (const [type, act] of [
  ["pointermove", pointAt],
  ["click", chooseCell],
]) {
  canvas.addEventListener(type, (event) => {
    const cell = pointedCell(canvas, grid, event);
    if (cell) act(cell);
  });
}
canvas.onkeydown = (event) => {
  const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[
    event.key
  ];
  const within = (at, k) => Math.max(0, Math.min(at + step[k], [grid.columns, grid.rows][k] - 1));
  if (step) pointAt((cursor ?? [0, 0]).map(within));
  else if (event.key === "Enter" || event.key === " ") chooseCell(cursor ?? [0, 0]);
  else return;
  event.preventDefault();
};
part("test").onchange = chooseTest;
part("level").onchange = chooseLevel;
part("threshold").onchange = part("search").oninput = refresh;
part("more").onclick = addRows;
part("slice").oninput = () => {
  redraw();
  pointAt(cursor);
};
part("view").onchange = () => {
  goToVoxel(test.point);
  redraw();
};

offer(
  part("test"),
  scripts.map((script, k) => [String(k), script.parentNode.querySelector("h3").textContent]),
);
scripts.forEach((script, k) => {
  const link = element("a", { href: "#explorer", class: "explore" }, "Explore this test");
  link.onclick = () => {
    part("test").value = k;
    chooseTest();
  };
  script.before(link);
});
await chooseTest();
[part("off").hidden, part("on").hidden] = [true, false];
