// Sorts a table by the column whose heading is pressed. Cells with no number go last either way.
"use strict";
for (const button of document.querySelectorAll("table.sortable th button")) {
  button.addEventListener("click", () => {
    const heading = button.closest("th");
    const body = heading.closest("table").tBodies[0];
    const isNumeric = heading.classList.contains("number");
    const wasDescending = heading.ariaSort ? heading.ariaSort === "descending" : !isNumeric;
    const sign = wasDescending ? 1 : -1;
    const words = new Intl.Collator("en", { numeric: true });
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return { row, key: isNumeric ? parseFloat(cell.dataset.value) : cell.textContent };
    });
    keyed.sort(({ key: one }, { key: other }) =>
      isNumeric ? isNaN(one) - isNaN(other) || sign * (one - other) || 0 : sign * words.compare(one, other),
    );
    body.append(...keyed.map(({ row }) => row));
    for (const each of heading.parentElement.cells) each.ariaSort = null;
    heading.ariaSort = wasDescending ? "ascending" : "descending";
  });
}
