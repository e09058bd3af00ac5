// Sorting by a click on a heading, and searching. Blank values always sort last.
"use strict";

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const order = new Intl.Collator("en", { numeric: true });
  const rows = Array.from(body.rows, (row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, text: cell.textContent, number: cell.dataset.sort };
  });
  rows.sort((a, b) => {
    if (a.number === undefined) return sign * order.compare(a.text, b.text);
    return (a.number === "") - (b.number === "") || sign * (a.number - b.number);
  });
  body.append(...rows.map((each) => each.row));
}

// "HD 123139" finds HD123139, and the other way round.
function squeezed(text) {
  return text.toLowerCase().replace(/[ _]/g, "");
}

function search(input) {
  const wanted = squeezed(input.value);
  for (const row of document.getElementById(input.dataset.table).tBodies[0].rows) {
    row.hidden = !Array.from(row.cells).some((cell) => squeezed(cell.textContent).includes(wanted));
  }
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
for (const input of document.querySelectorAll("input[data-table]")) {
  input.addEventListener("input", () => search(input));
}
