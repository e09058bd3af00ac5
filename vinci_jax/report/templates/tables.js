// Sorting by a click on a heading, and searching. Blank values always sort last.
"use strict";

const worst = document.getElementById("worst");

function sortBy(heading, sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1) {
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
  if (body.parentNode.id === "nights") {
    worst.setAttribute("aria-pressed", heading.cellIndex === 1 && sign < 0);
  }
  heading.closest(".scroll")?.scrollTo(0, 0);
}

// The grades sort by severity. A second press goes back to the dates.
function toggleWorst() {
  const [date, grade] = document.querySelectorAll("#nights th");
  if (worst.getAttribute("aria-pressed") === "true") sortBy(date, 1);
  else sortBy(grade, -1);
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
  if (heading.querySelector("button")) heading.addEventListener("click", () => sortBy(heading));
}
for (const input of document.querySelectorAll("input[data-table]")) {
  input.addEventListener("input", () => search(input));
}
for (const cell of document.querySelectorAll(".list")) cell.title = cell.textContent;
worst?.addEventListener("click", toggleWorst);

// The legend explains each code once, and lends its words to the pointer.
const meanings = new Map(
  Array.from(document.querySelectorAll(".legend dt"), (term) => [
    term.textContent,
    term.nextElementSibling.textContent,
  ]),
);
for (const badge of document.querySelectorAll(".code")) badge.title = meanings.get(badge.textContent);
