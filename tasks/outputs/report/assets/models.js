// The evidence on a market's models.

function showStandings({ market, model, standing, period }) {
  const names = market.models.map((item) => item.name),
    order = standing ? standing.ranks.map((row) => row[0]) : [];
  const named = (index) => ({
    text: names[index],
    className: names[index] === model.name ? "chosen" : "",
  });
  byId("board-note").textContent = !standing
    ? "There is no test of this measure in this period."
    : `The ranks are on the ${count(standing.days)} days that the models share, and a lower mean score is better. ` +
      (standing.tests.overall
        ? "The 90% confidence set holds the models that the data cannot tell from the best."
        : `The tables backtests and comparisons have the other tests of ${period.label}.`) +
      standing.unranked.map(([name, reason]) => ` ${name} has no rank: ${reason}.`).join("");
  const hasSets = standing?.ranks.some((row) => row[3] !== null);
  showTable(
    "board",
    [
      "Model",
      "Verdict",
      "Rank",
      "Mean score",
      ...(hasSets ? ["Confidence set"] : []),
      "Breaches",
      "Over expected",
      { text: "Fault", className: "words" },
    ],
    (standing?.ranks ?? []).map(([index, rank, score, inside]) => {
      const [verdict, chance, note, breaches, ratio, days] = standing.verdicts[index] ?? [
        "not_tested",
        "",
        null,
        null,
        null,
        0,
      ];
      return [
        named(index),
        { text: verdict.replace("_", " "), badge: BADGES[verdict] ?? "grey", note: chance },
        rank ?? "–",
        significant(score),
        ...(hasSets ? [inside === null ? "–" : inside ? "in" : "out"] : []),
        breaches === null || !days ? "–" : { text: breaches, note: `in ${counted(days, "day")}` },
        fixed(ratio, 2),
        { text: verdict === "pass" ? "" : note, className: "words" },
      ];
    }),
  );
  // The chosen model comes first, where a phone shows it.
  const columns = [...order].sort(
    (left, right) => (names[right] === model.name) - (names[left] === model.name),
  );
  for (const [id, isFactor] of [
    ["tests", false],
    ["factors", true],
  ]) {
    const tests = Object.keys(data.tests).filter(
      (test) => standing?.tests[test] && test.startsWith("bf_") === isFactor,
    );
    if (!reveal(id, tests.length)) continue;
    const cell = (found) => {
      if (!found || found[1] === null) return "–";
      const figure = isFactor
        ? found[3]
          ? `(${fixed(found[2], 1)})`
          : fixed(found[2] ?? null, 1)
        : found[1];
      const note =
        isFactor && found[4] !== null ? `rejects above ${fixed(found[4], 1)}` : undefined;
      return found[0] ? { text: `✕ ${figure}`, className: "reject", note } : { text: figure, note };
    };
    const rows = tests.map((test) => [
      { text: data.tests[test][0], note: data.tests[test][1] },
      ...columns.map((index) => cell(standing.tests[test][index])),
    ]);
    showTable(id, ["Test", ...columns.map(named)], rows, "figures grid");
  }
  if (reveal("lights", standing?.lights && order.length > 1)) {
    const sign = { g: "▲", r: "▼", y: "·", "": "" };
    const rows = order.map((row) => [
      named(row),
      ...order.map((column) => ({
        text: sign[standing.lights[row][column]],
        className: standing.lights[row][column],
      })),
    ]);
    showTable("lights", ["", ...order.map(named)], rows, "figures grid");
  }
}

function showMurphy({ market, model, line }) {
  const whole = market.standings.find(
    (item) => item.label === line?.label && item.period === "all",
  );
  const own = whole?.murphy.find(([index]) => market.models[index] === model);
  if (!reveal("murphy", own && whole.murphy.length > 1)) return;
  const traces = whole.murphy
    .filter((curve) => curve !== own)
    .map(([index, scores], slot) => ({
      x: whole.thresholds,
      y: scores.map((score, place) => score - own[1][place]),
      name: literal(market.models[index].name),
      mode: "lines",
      line: styled(slot),
    }));
  const xaxis = {
    title: { text: `Threshold for ${whole.label}, percent`, standoff: 4 },
    range: [whole.thresholds[0], whole.thresholds.at(-2)],
  };
  draw("murphy", traces, {
    xaxis,
    legend: { ...STYLE.layout.legend, y: -0.28, maxheight: 200, font: { size: 10 } },
  });
}

function showPaths({ market, model }) {
  const x = market.thinnedDays.map(toDate),
    paths = model.paths;
  const lines = (kind) =>
    paths[kind].map(([name, y], index) => ({
      x,
      y,
      name: literal(name),
      mode: "lines",
      line: styled(index),
    }));
  if (reveal("evidence-paths", paths.evidence)) {
    const bar = {
      x: [x[0], x.at(-1)],
      y: [Math.log10(20), Math.log10(20)],
      name: "20",
      mode: "lines",
      line: { color: STYLE.breach.marker.color, width: 1 },
    };
    draw("evidence-paths", [...lines("evidence"), bar], {
      yaxis: { title: { text: "log10 of the e-value" } },
    });
  }
  for (const kind of ["weights", "regimes"]) {
    if (!reveal(kind, paths[kind])) continue;
    const shapes = ["", "/", ".", "\\", "x"];
    const stacked = lines(kind).map((trace, index) => ({
      ...trace,
      stackgroup: "all",
      line: { ...trace.line, dash: "solid", width: 0.5 },
      fillpattern: {
        shape: shapes[index % shapes.length],
        size: 8,
        solidity: 0.15,
        fillmode: "overlay",
        fgopacity: 0.4,
      },
    }));
    draw(kind, stacked, {
      yaxis: { range: [0, 1] },
      legend: { ...STYLE.layout.legend, traceorder: "normal" },
    });
  }
  for (const kind of ["parameters", "diagnostics"]) {
    for (const old of byId(kind).children) Plotly.purge(old);
    byId(kind).replaceChildren(...(paths[kind] ?? []).map(() => element("div", "", "chart")));
    if (!reveal(kind, paths[kind])) continue;
    lines(kind).forEach((trace, index) => {
      const title = { text: trace.name, x: 0, font: { size: 13 } };
      draw(byId(kind).children[index], [{ ...trace, line: styled(0) }], {
        title,
        showlegend: false,
      });
    });
  }
  if (reveal("qq", model.qq?.[0].length)) {
    const [expected, found] = model.qq,
      ends = [expected[0], expected.at(-1)];
    const traces = [
      { x: ends, y: ends, mode: "lines", line: { color: STYLE.axis.zerolinecolor } },
      { x: expected, y: found, mode: "markers", marker: { color: STYLE.colours[0], size: 5 } },
    ];
    draw("qq", traces, {
      showlegend: false,
      xaxis: { title: { text: "Expected" } },
      yaxis: { title: { text: "Realised" } },
    });
  }
}

function showModels(view) {
  showStandings(view);
  showMurphy(view);
  showPaths(view);
  if (!reveal("failed", view.market.failed.length)) return;
  const rows = view.market.failed.map(([model, status, reason, days, last]) => [
    model,
    status,
    { text: reason, className: "words" },
    count(days),
    last,
  ]);
  showTable(
    "failed",
    ["Model", "Status", { text: "Reason", className: "words" }, "Days", "Latest"],
    rows,
  );
}
