// A matrix or a slice, as a grid of cells on the canvas.
//
// `cells` has, for each place from the top left, an index into `effect` and the p-values of its
// `source`, or -1. `cell` is a cell's width and height in pixels, and `margin` is room for labels.
const SIDE = 440;

function matrixGrid(test, level) {
  const edges = level.members ? test.levels.edges : level;
  const size = edges.axis.length;
  const cells = new Int32Array(size * size).fill(-1);
  for (const [edge, row] of level.members ?? edges.a.map((_, row) => [row, row])) {
    cells[edges.a[edge] * size + edges.b[edge]] = row;
    if (edges.mirrored) cells[edges.b[edge] * size + edges.a[edge]] = row;
  }
  // Few enough entries are each named. Otherwise the networks are, or else every so many entries.
  const names = size > 40 && new Set(edges.networks).size > 1 ? edges.networks : edges.axis;
  const cell = [SIDE / size, SIDE / size];
  return { source: level, edges, names, cells, columns: size, rows: size, cell, margin: 130 };
}

// The axes that run across a slice and up it, by the axis that it cuts.
const PLANES = [
  [1, 2],
  [0, 2],
  [0, 1],
];

function voxelAt(map, axis, slice, column, row) {
  const [across, up] = PLANES[axis];
  const voxel = [];
  [voxel[axis], voxel[across], voxel[up]] = [slice, column, map.shape[up] - 1 - row];
  return voxel;
}

const inMillimetres = (map, voxel) =>
  map.affine.slice(0, 3).map((row) => row[3] + voxel.reduce((sum, at, k) => sum + at * row[k], 0));

// Each voxel's place among those that were tested, or -1.
function voxelIndex(map) {
  const index = new Int32Array(map.shape[0] * map.shape[1] * map.shape[2]).fill(-1);
  let place = 0;
  map.steps.forEach((step, k) => (index[(place += step)] = k));
  return index;
}

const voxelOf = (map, place) => [
  Math.floor(place / map.shape[2] / map.shape[1]),
  Math.floor(place / map.shape[2]) % map.shape[1],
  place % map.shape[2],
];

// The tested voxel that is nearest to a point in mm.
function nearestVoxel(map, point) {
  let [place, least, nearest] = [0, Infinity, [0, 0, 0]];
  for (const step of map.steps) {
    const voxel = voxelOf(map, (place += step));
    const distance = Math.hypot(...inMillimetres(map, voxel).map((mm, k) => mm - point[k]));
    if (distance < least) [least, nearest] = [distance, voxel];
  }
  return nearest;
}

function sliceGrid(map, axis, slice) {
  map.index ??= voxelIndex(map);
  const [columns, rows] = PLANES[axis].map((k) => map.shape[k]);
  const cells = new Int32Array(columns * rows).map((_, place) => {
    const [i, j, k] = voxelAt(map, axis, slice, place % columns, Math.floor(place / columns));
    return map.index[(i * map.shape[1] + j) * map.shape[2] + k];
  });
  const sizes = PLANES[axis].map((k) => Math.hypot(...map.affine.map((row) => row[k])));
  const scale = (SIDE + 100) / Math.max(sizes[0] * columns, sizes[1] * rows);
  const cell = sizes.map((size) => size * scale);
  return { source: map, sides: axis ? "LR" : "PA", cells, columns, rows, cell, margin: 0 };
}

const largestEffect = (source) =>
  (source.largest ??= source.effect.reduce((most, text) => Math.max(most, Math.abs(text) || 0), 0));

// A result that is not significant is always paler than any that is.
function colourOf(source, index, isSignificant) {
  const effect = Number(source.effect[index]) || 0;
  const size = Math.abs(effect) / (largestEffect(source) || 1);
  const strength = isSignificant ? 0.6 + 0.4 * size : 0.25 * size;
  const ground = source.grey && !isSignificant ? 110 + 130 * source.grey[index] : 246;
  return (effect > 0 ? [178, 24, 43] : [33, 102, 172]).map(
    (end) => ground + strength * (end - ground),
  );
}

// `isFound` says whether a search leaves a place of the grid undimmed.
function paint(grid, isSignificant, isFound) {
  const image = new ImageData(grid.columns, grid.rows);
  grid.cells.forEach((index, place) => {
    if (index < 0) return;
    image.data.set(colourOf(grid.source, index, isSignificant(index)), 4 * place);
    image.data[4 * place + 3] = isFound(place) ? 255 : 25;
  });
  grid.image = element("canvas", { width: grid.columns, height: grid.rows });
  grid.image.getContext("2d").putImageData(image, 0, 0);
}

function drawNames(pen, grid) {
  let last = -6;
  for (let start = 0, end = 1; start < grid.rows; start = end++) {
    while (grid.names[end] === grid.names[start]) end++;
    if (end - start > 1) {
      pen.strokeRect(start * grid.cell[0], 0, (end - start) * grid.cell[0], SIDE);
      pen.strokeRect(0, start * grid.cell[0], SIDE, (end - start) * grid.cell[0]);
    }
    const middle = ((start + end) / 2) * grid.cell[0];
    if (middle - last < 10.5) continue;
    last = middle;
    pen.fillText(grid.names[start], -4, middle, grid.margin - 6);
    pen.rotate(-Math.PI / 2);
    pen.fillText(grid.names[start], -SIDE - 4, middle, grid.margin - 6);
    pen.rotate(Math.PI / 2);
  }
}

// `cursor` is a column and a row.
function drawGrid(canvas, grid, cursor) {
  const [width, height] = [grid.columns * grid.cell[0], grid.rows * grid.cell[1]];
  [canvas.width, canvas.height] = [width, height].map((side) => 2 * Math.round(side + grid.margin));
  canvas.style.width = `${canvas.width / 2}px`;
  const pen = canvas.getContext("2d");
  pen.setTransform(2, 0, 0, 2, 2 * grid.margin, 0);
  Object.assign(pen, { font: "11px sans-serif", textAlign: "right", textBaseline: "middle" });
  Object.assign(pen, { imageSmoothingEnabled: false, lineWidth: 0.3 });
  pen.drawImage(grid.image, 0, 0, width, height);
  pen.strokeRect(0, 0, width, height);
  if (grid.names) drawNames(pen, grid);
  else [12, width - 4].forEach((x, k) => pen.fillText(grid.sides[k], x, 10));
  if (!cursor) return;
  pen.lineWidth = 1.5;
  const [x, y] = cursor.map((at, k) => at * grid.cell[k]);
  pen.strokeRect(x - 1, y - 1, grid.cell[0] + 2, grid.cell[1] + 2);
}

// The column and row under the pointer, or null.
function pointedCell(canvas, grid, event) {
  const box = canvas.getBoundingClientRect();
  const scale = canvas.width / 2 / box.width;
  const column = Math.floor(((event.clientX - box.left) * scale - grid.margin) / grid.cell[0]);
  const row = Math.floor(((event.clientY - box.top) * scale) / grid.cell[1]);
  return column >= 0 && column < grid.columns && row >= 0 && row < grid.rows ? [column, row] : null;
}
