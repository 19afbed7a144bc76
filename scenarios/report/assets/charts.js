// Hands each chart to plotly.js, in the layout that suits the width of the page.
const WIDE_FROM = 720;
const CONFIG = {
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
};

for (const holder of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(holder.parentElement.nextElementSibling.textContent);
  let drawnWidth = 0;
  new ResizeObserver(() => {
    const width = holder.clientWidth;
    if (width === drawnWidth) return;
    drawnWidth = width;
    const layout = structuredClone(figure.layouts[width < WIDE_FROM ? "narrow" : "wide"]);
    requestAnimationFrame(() => Plotly.newPlot(holder, figure.data, { ...layout, width, sliders: figure.sliders }, CONFIG));
  }).observe(holder);
}
