// Reading a test's data, which analyses/glm/explorer_data.py describes.
const CORRECTIONS = { p_fwe: "Family-wise p", p_fdr: "FDR-adjusted p" };

async function unpack(script) {
  const text = atob(script.textContent);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

// A p is rounded so that it stays on its side of every threshold. A withheld one is NaN here.
const isBelow = (p, threshold) => (p.startsWith("<") ? 0 : Number(p)) < threshold;

function labelOf(level, row) {
  if (level.label) return level.label[row];
  const [a, b] = [level.axis[level.a[row]], level.axis[level.b[row]]];
  return a === b ? `within ${a}` : a + level.link + b;
}

function placeOf(level, row) {
  if (!level.axis) return level.near[row];
  const places = [level.a[row], level.b[row]].map((end) => level.near?.[end]);
  return places.some(Boolean) ? places.map((place) => place || "?").join("; ") : "";
}

// Which entries of a level's axis have the text in their name, network or place.
const axisMatches = (level, text) =>
  level.axis.map((name, k) =>
    [name, level.networks?.[k], level.near?.[k]].some((each) => each?.toLowerCase().includes(text)),
  );

// The rows that a search finds, the clearest first. A component is found by any of its edges.
function search(test, level, text) {
  if (!text) return level.order;
  const edges = level.members ? test.levels.edges : level;
  const hits = edges.axis && axisMatches(edges, text);
  const isAtHit = (row) => hits[edges.a[row]] || hits[edges.b[row]];
  if (level.axis) return level.order.filter(isAtHit);
  const found = new Set(level.members?.filter(([edge]) => isAtHit(edge)).map(([, row]) => row));
  const isNamed = (row) => `${level.label[row]}\n${level.near[row]}`.toLowerCase().includes(text);
  return level.order.filter((row) => found.has(row) || isNamed(row));
}

const intervalOf = (level, row) =>
  level.ci_low[row] === "n/a" ? "n/a" : `${level.ci_low[row]} to ${level.ci_high[row]}`;

// The labels and texts that describe one row.
function describe(test, level, row) {
  return [
    ["Result", labelOf(level, row)],
    ["Near", placeOf(level, row)],
    ["Strongest edge", level.edge ? labelOf(test.levels.edges, level.edge[row]) : ""],
    ["Contrast", level.contrast[row]],
    [`Effect on ${test.unit}`, level.effect[row]],
    ["95% CI", intervalOf(level, row)],
    ...Object.entries(CORRECTIONS).map(([column, name]) => [name, level[column]?.[row]]),
  ].filter(([, text]) => text);
}

// Everyone's values on a row, if they were kept. A region's are those of its strongest edge.
const valuesOf = (test, name, row) =>
  test.people?.values[
    name === "regions" ? `edges_${test.levels.regions.edge[row] + 1}` : `${name}_${row + 1}`
  ];
