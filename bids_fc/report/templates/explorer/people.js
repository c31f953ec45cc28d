// Each person's values on one result: a plot, and the same as a table.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const PLOT = { left: 62, right: 410, top: 10, bottom: 210 };

// A function from data to pixels, and round values to mark.
function linearScale(values, from, to) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.06 * (high - low) || 1;
  [low, high] = [low - margin, high + margin];
  const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].find((k) => (high - low) / (decade * k) <= 6) * decade;
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(+(k * step).toPrecision(8));
  return [(value) => from + ((value - low) / (high - low)) * (to - from), ticks];
}

const label = (x, y, text, anchor = "middle") =>
  shape("text", { x, y, "text-anchor": anchor }, text);

// Against a score if there is one, or else over the conditions, or else by group.
function peoplePlot(people, texts, unit) {
  const values = texts.map(Number);
  const hasConditions = people.conditions.length > 1;
  const [y, heights] = linearScale(values.filter(Number.isFinite), PLOT.bottom, PLOT.top);
  const plot = shape("svg", {
    role: "img",
    "aria-label": "Each person's value",
    viewBox: "0 0 420 255",
  });
  const groupOf = (k) => people.groups.indexOf(people.group[k]);
  let x,
    keys = people.group;
  if (people.scoreName) {
    const [across, ticks] = linearScale(
      people.score.map(Number).filter(Number.isFinite),
      PLOT.left,
      PLOT.right,
    );
    x = (k) => across(Number(people.score[k]));
    plot.append(
      ...ticks.map((tick) => label(across(tick), 226, tick)),
      label(236, 246, people.scoreName),
    );
    if (hasConditions) keys = keys.map((group, k) => `${group}, ${people.condition[k]}`);
  } else {
    const names = hasConditions ? people.conditions : people.groups;
    const room = (PLOT.right - PLOT.left) / names.length;
    const across = (place) => PLOT.left + (place + 0.5) * room;
    const middle = (people.groups.length - 1) / 2;
    x = hasConditions
      ? (k) => across(names.indexOf(people.condition[k]) + 0.1 * (groupOf(k) - middle))
      : (k) => across(groupOf(k) + 0.5 * (((k * 0.618) % 1) - 0.5));
    plot.append(
      ...names.map((name, place) =>
        label(across(place), 226 + 14 * (names.length > 3) * (place % 2), name),
      ),
    );
  }
  const legend = keys === people.group ? people.groups : [...new Set(keys)];
  const colour = (key) => COLOURS[legend.indexOf(key) % COLOURS.length];
  plot.append(
    shape("path", {
      d: `M${PLOT.left} ${PLOT.top}V${PLOT.bottom}H${PLOT.right}`,
      fill: "none",
      stroke: "#1c2430",
    }),
    ...heights.map((tick) => label(PLOT.left - 5, y(tick) + 4, tick, "end")),
    shape("text", { transform: "translate(12 110) rotate(-90)", "text-anchor": "middle" }, unit),
  );
  const shown = [...values.keys()].filter((k) => Number.isFinite(x(k) + values[k]));
  const previous = new Map();
  for (const k of shown.sort((a, b) => x(a) - x(b))) {
    const point = { cx: x(k), cy: y(values[k]) };
    const before = previous.get(people.participant[k]);
    if (before && !people.scoreName) {
      const d = `M${before.cx} ${before.cy}L${point.cx} ${point.cy}`;
      plot.append(shape("path", { d, stroke: colour(keys[k]), opacity: 0.3 }));
    }
    previous.set(people.participant[k], point);
    const title = shape(
      "title",
      {},
      `${people.participant[k]}, ${people.condition[k]}: ${texts[k]}`,
    );
    plot.append(shape("circle", { ...point, r: 3, fill: colour(keys[k]), opacity: 0.7 }, title));
  }
  // A bar marks the mean of each group in each condition.
  const cells = new Map();
  for (const k of people.scoreName ? [] : shown) {
    const key = JSON.stringify([people.group[k], people.condition[k]]);
    cells.set(key, [...(cells.get(key) ?? []), k]);
  }
  for (const members of cells.values()) {
    const mean = (of) => members.reduce((sum, k) => sum + of(k), 0) / members.length;
    const d = `M${mean(x) - 14} ${y(mean((k) => values[k]))}h28`;
    plot.append(shape("path", { d, stroke: colour(keys[members[0]]), "stroke-width": 4 }));
  }
  const entries = legend.map((key) =>
    element("span", { style: `color: ${colour(key)}` }, `● ${key} `),
  );
  return [plot, element("p", { class: "small" }, ...(legend.length > 1 ? entries : []))];
}

function peopleTable(people, texts) {
  const columns = {
    Participant: people.participant,
    Condition: people.condition,
    Group: people.group,
  };
  const cells = [...Object.values(columns), texts];
  const head = element("thead", {}, tableRow("th", [...Object.keys(columns), "Value"]));
  const body = element(
    "tbody",
    {},
    ...texts.map((_, k) =>
      tableRow(
        "td",
        cells.map((column) => column[k]),
      ),
    ),
  );
  return element(
    "details",
    {},
    element("summary", {}, "The same as a table"),
    element("table", {}, head, body),
  );
}

function showPeople(test, title, texts) {
  const say = (text) => element("p", { class: "small" }, text);
  const lacking = test.people
    ? `Each person's values are kept only for the clearest results, and ${title} is not among them. bids_fc.load gives them all.`
    : "An earlier release made these results. Run the analysis again to see each person's values.";
  part("people").replaceChildren(
    ...(texts
      ? [
          say(`Each person's value on ${title}, before covariates are removed.${test.people.scoreName ? "" : " Bars are means."}`),
          ...peoplePlot(test.people, texts, test.unit),
          peopleTable(test.people, texts),
        ]
      : [say(lacking)]),
  );
}
