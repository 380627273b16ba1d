"use strict";

function sortAndFilter(section) {
  const body = section.querySelector("tbody");
  const rows = [...body.rows], headers = [...section.querySelectorAll("th")];
  const input = section.querySelector("input"), count = section.querySelector("output");
  const names = new Intl.Collator("en", { numeric: true });

  function show() {
    const words = input.value.toLowerCase().split(/\s+/);
    const kept = rows.filter((row) => {
      const cells = [...row.querySelectorAll("td:not([data-value])")];
      const text = cells.map((cell) => cell.textContent.toLowerCase()).join(" ");
      return words.every((word) => text.includes(word));
    });
    body.replaceChildren(...kept);
    count.value = `${kept.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")}`;
  }

  headers.forEach((header, column) => header.addEventListener("click", () => {
    const numeric = header.classList.contains("number"), before = header.getAttribute("aria-sort");
    const ascending = before ? before === "descending" : !numeric;
    const compare = numeric
      ? (a, b) => a.dataset.value - b.dataset.value
      : (a, b) => !a.textContent - !b.textContent || names.compare(a.textContent, b.textContent);
    rows.sort((a, b) => (ascending ? 1 : -1) * compare(a.cells[column], b.cells[column]));
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    show();
  }));
  input.addEventListener("input", show);
  input.parentElement.hidden = false;
  show();
}

function tipsOnEdges(tip) {
  let active = null;

  function hide() {
    active?.classList.remove("active");
    active = null;
    tip.hidden = true;
  }

  function show(edge, x, y) {
    hide();
    active = edge;
    edge.classList.add("active");
    tip.textContent = edge.getAttribute("aria-label");
    tip.hidden = false;
    const rightmost = document.documentElement.clientWidth - tip.offsetWidth - 8;
    const fitsBelow = y + 16 + tip.offsetHeight < innerHeight;
    tip.style.left = `${scrollX + Math.max(8, Math.min(x + 12, rightmost))}px`;
    tip.style.top = `${scrollY + (fitsBelow ? y + 16 : y - 16 - tip.offsetHeight)}px`;
  }

  for (const edge of document.querySelectorAll(".edge")) {
    edge.querySelector("title").remove(); // The browser's own tip is for when scripts are off.
    for (const type of ["pointermove", "click"]) {
      edge.addEventListener(type, (event) => show(edge, event.clientX, event.clientY));
    }
    edge.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hide());
    edge.addEventListener("focusin", () => {
      const box = edge.getBoundingClientRect();
      if (active !== edge) show(edge, box.left + box.width / 2, box.bottom);
    });
    edge.addEventListener("focusout", () => active === edge && hide());
  }
  document.addEventListener("pointerdown", (event) => event.target.closest(".edge") || hide());
  document.addEventListener("keydown", (event) => event.key === "Escape" && hide());
  addEventListener("beforeprint", hide);
}

function unfoldForPrint() {
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const details of folded) details.open = true;
  });
  addEventListener("afterprint", () => {
    for (const details of folded) details.open = false;
  });
}

document.querySelectorAll(".sortable").forEach(sortAndFilter);
tipsOnEdges(document.getElementById("tip"));
unfoldForPrint();
