// Mark each table or equation that is wider than the page, and let the keyboard scroll it.
const overflow = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const clipped = target.scrollWidth > target.clientWidth + 1;
    target.classList.toggle("clipped", clipped);
    target.tabIndex = clipped ? 0 : -1;
  }
});
addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".table-wrapper, .equation").forEach((box) => overflow.observe(box));
});
