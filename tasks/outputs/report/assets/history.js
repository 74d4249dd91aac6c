// A market's or a portfolio's losses, forecasts and breaches. `view` is what the address names.

const toDate = (day) => new Date(day * 864e5).toISOString().slice(0, 10);
const count = (number) => number.toLocaleString("en");
const fixed = (number, digits) =>
  number === null
    ? "–"
    : number.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const significant = (number) =>
  number === null
    ? "–"
    : number.toLocaleString("en", { minimumSignificantDigits: 5, maximumSignificantDigits: 5 });
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const BADGES = { pass: "green", reject: "red" };

// Hides a section that has nothing to show, and says whether it is shown.
function reveal(id, present) {
  byId(id).closest("article").hidden = !present;
  return Boolean(present);
}

function showTable(id, headers, rows, className = "figures") {
  fillTable(
    byId(id),
    byId(id).closest("article").querySelector("h3").textContent,
    headers,
    rows,
    className,
  );
}

// Figures are stored as whole numbers, and days as the gaps between them.
const unscaled = (market, value) => (value === null ? null : value / 10 ** market.decimals);
function daysOf(market) {
  if (!market.days) {
    market.days = [];
    for (const gap of market.gaps) market.days.push((market.days.at(-1) ?? 0) + gap);
  }
  return market.days;
}

function showLosses({ market, model, line, period }, inside) {
  const sign = market.isPortfolio ? -1 : 1,
    days = daysOf(market),
    kind = market.isPortfolio ? "P&L" : "Loss";
  const trace = (places, values) => {
    const kept = places.map((_, index) => index).filter((index) => inside(places[index]));
    return {
      x: kept.map((index) => toDate(days[places[index]])),
      y: kept.map((index) =>
        values[index] === null ? null : sign * unscaled(market, values[index]),
      ),
    };
  };
  const every = days.map((_, place) => place),
    drawn = every.filter((place) => place >= model.fullFrom || place % model.step === 0);
  const lines = [
    line,
    ...model.lines.filter(
      (other) => line.measure === "es" && other.measure === "var" && other.level === line.level,
    ),
  ];
  byId("losses-title").textContent =
    `${market.isPortfolio ? "P&L" : "Losses"} of ${market.name} against the ${line.label} of ${model.name}, ${period.label}`;
  const hypothetical = every.slice(0, market.hypothetical).filter(inside);
  byId("losses-note").textContent = [
    market.isPortfolio ? "The forecast is drawn as a loss, below zero." : "Gains lie below zero.",
    model.step > 1 && every.slice(0, model.fullFrom).some(inside)
      ? `Before ${toDate(days[model.fullFrom])} the line has one day in ${model.step}, but every loss and breach is shown.`
      : "",
    hypothetical.length
      ? "The shaded days are hypothetical: they apply the first holdings to the past."
      : "",
  ].join(" ");
  const [x0, x1] = [hypothetical[0], hypothetical.at(-1)].map((place) => toDate(days[place] ?? 0));
  draw(
    "losses",
    [
      { ...STYLE.outcome, ...trace(every, market.losses), name: kind },
      ...lines.map((own, index) => ({
        ...trace(drawn, own.values),
        name: own.label,
        mode: "lines",
        line: styled(index),
      })),
      {
        ...STYLE.breach,
        ...trace(
          line.breaches,
          line.breaches.map((place) => market.losses[place]),
        ),
      },
    ],
    {
      xaxis: { type: "date" },
      yaxis: {
        title: { text: `${kind}, ${literal(market.unit)}` },
        hoverformat: `,.${market.decimals}f`,
      },
      hovermode: "x unified",
      shapes: hypothetical.length
        ? [
            {
              type: "rect",
              x0,
              x1,
              yref: "paper",
              y0: 0,
              y1: 1,
              fillcolor: STYLE.axis.gridcolor,
              line: { width: 0 },
              layer: "below",
            },
          ]
        : [],
    },
  );
}

function showBreaches({ market, model, line, period }, inside) {
  const days = daysOf(market),
    shown = (value) => fixed(unscaled(market, value), market.decimals);
  const rows = line.breaches
    .map((place, index) => [place, market.losses[place], line.breached[index]])
    .filter(([place]) => inside(place))
    .reverse();
  const isForecast = (place) => line.spans.some(([first, stop]) => first <= place && place < stop);
  const forecastDays = days.filter((_, place) => inside(place) && isForecast(place)).length;
  const tally = forecastDays
    ? `${count(rows.length)} in ${counted(forecastDays, "day")}`
    : "no day has a forecast";
  byId("breaches-title").textContent = `Breaches of ${market.name}, ${period.label}: ${tally}`;
  byId("breaches-note").textContent =
    `Days with a loss above the ${line.label.replace("ES", "VaR")} of ${model.name}, in ${market.unit}.`;
  showTable(
    "breaches",
    ["Date", "Loss", line.label, `Loss over ${line.label.split(" ")[0]}`],
    rows.map(([place, loss, value]) => [
      { text: toDate(days[place]), note: place < market.hypothetical && "hypothetical" },
      shown(loss),
      shown(value),
      value > 0 ? (loss / value).toFixed(2) : "–",
    ]),
    "figures narrow",
  );
}

function showJudgement({ market, model, standing }) {
  const found = standing?.verdicts[market.models.indexOf(model)];
  byId("judgement").replaceChildren(
    ...(found
      ? [
          "Verdict ",
          element("span", found[0].replace("_", " "), `zone ${BADGES[found[0]] ?? "grey"}`),
          ` ${found[2] ?? ""}`,
        ]
      : []),
  );
}

function showNewest({ market, model }) {
  byId("newest-note").textContent = `From the close of ${model.origin}, in ${market.unit}.`;
  const rows = model.newest.map(([label, value, status, reason]) => [
    label,
    fixed(value, market.decimals),
    { text: [status, reason].filter(Boolean).join(": "), className: "words" },
  ]);
  showTable(
    "newest",
    ["Figure", "Forecast", { text: "Status", className: "words" }],
    rows,
    "figures narrow",
  );
}

function showContributions(holder) {
  const rows = [...holder.nextElementSibling.querySelector("tbody").rows]
    .map((row) => [row.cells[0].textContent, Number(row.cells[row.cells.length - 4].dataset.sort)])
    .sort((left, right) => Math.abs(right[1]) - Math.abs(left[1]))
    .slice(0, 10)
    .reverse();
  holder.hidden = rows.length < 3;
  if (holder.hidden) return;
  holder.style.height = `${90 + 22 * rows.length}px`;
  const ticktext = rows.map(([name]) => literal(name.length > 22 ? `${name.slice(0, 21)}…` : name)),
    tickvals = rows.map((_, place) => place);
  draw(holder, [{ ...STYLE.bar, x: rows.map((row) => row[1]), y: tickvals, hoverinfo: "x" }], {
    xaxis: { title: { text: "Largest contributions" }, hoverformat: ",.0f" },
    yaxis: { tickvals, ticktext, showgrid: false, zeroline: false },
  });
}

function showHistory(view) {
  const { market, line, period } = view,
    days = daysOf(market);
  const inside = (place) => period.first <= days[place] && days[place] <= period.last;
  for (const part of document.querySelectorAll("[data-portfolio]")) {
    part.hidden = part.dataset.portfolio !== market.name;
    if (!part.hidden) part.querySelectorAll("[data-contributions]").forEach(showContributions);
  }
  if (reveal("losses", days.length && line) & reveal("breaches", days.length && line)) {
    showLosses(view, inside);
    showBreaches(view, inside);
    showJudgement(view);
  }
  showNewest(view);
  if (!reveal("quality", market.qualityCount)) return;
  byId("quality-note").textContent =
    market.quality.length < market.qualityCount
      ? `These are the newest ${market.quality.length} of ${count(market.qualityCount)}.`
      : "";
  showTable(
    "quality",
    ["Date", "Kind", "Detail"],
    market.quality.map(([day, kind, detail]) => [
      { text: day, className: "whole" },
      kind.replaceAll("_", " "),
      { text: detail, className: "words" },
    ]),
    "",
  );
}
