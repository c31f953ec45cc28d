// A click on a heading sorts its table. Numbers sort as numbers, and n/a goes last.
document.addEventListener("click", (event) => {
  const heading = event.target.closest("th");
  if (!heading?.querySelector("button")) return;
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  const value = (row) => row.cells[heading.cellIndex].textContent.replace(/^< 0.001$/, "0");
  const order = (a, b) =>
    (a === "n/a") - (b === "n/a") ||
    sign * (isNaN(a - b) ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
  body.append(...[...body.rows].sort((a, b) => order(value(a), value(b))));
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
});
