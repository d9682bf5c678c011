// Draws each chart from the JSON beside it. Zooming one chart's time axis zooms all that began with the same span.
(() => {
  const plots = [...document.querySelectorAll(".plot")];
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  const follow = (leader) => {
    const range = leader.layout.xaxis.range;
    for (const plot of plots) {
      if (plot.span && plot.span === leader.span && String(plot.layout.xaxis.range) !== String(range)) {
        Plotly.update(plot, {}, { "xaxis.range": [...range] });
      }
    }
  };
  for (const plot of plots) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    plot.span = layout.xaxis.range?.join();
    layout.font.family = getComputedStyle(document.body).fontFamily;
    Plotly.newPlot(plot, data, layout, config).then(() => plot.on("plotly_relayout", () => follow(plot)));
  }
})();
