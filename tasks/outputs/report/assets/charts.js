// Drawing charts and tables. Names reach the page only as text.

const byId = (id) => document.getElementById(id);
// Plotly reads a few HTML tags in its labels.
const literal = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const styled = (index) => ({
  color: STYLE.colours[index % STYLE.colours.length],
  dash: STYLE.dashes[index % STYLE.dashes.length],
  width: 1.5,
});

const paperWidth = (node) => (node.closest(".pair, .multiples") ? 320 : 640);

function draw(holder, traces, layout = {}) {
  const { fontFamily, color, backgroundColor } = getComputedStyle(document.body);
  // On a phone a swipe must scroll the page, so nothing can be dragged there.
  const fixedrange = matchMedia("(pointer: coarse), (max-width: 720px)").matches;
  const config = {
    responsive: true,
    displaylogo: false,
    displayModeBar: fixedrange ? false : "hover",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
  };
  Plotly.react(
    holder,
    structuredClone(traces),
    {
      ...structuredClone(STYLE.layout),
      font: { family: fontFamily, size: 12, color },
      hoverlabel: { bgcolor: backgroundColor, font: { color } },
      // A browser lays the paper out only after the charts are drawn, so they cannot measure it.
      width: matchMedia("print").matches
        ? paperWidth(typeof holder === "string" ? byId(holder) : holder)
        : undefined,
      dragmode: fixedrange ? false : "zoom",
      ...layout,
      xaxis: { ...STYLE.axis, fixedrange, ...layout.xaxis },
      yaxis: { ...STYLE.axis, fixedrange, ...layout.yaxis },
    },
    config,
  );
}

function element(tag, text, className) {
  const node = document.createElement(tag);
  node.textContent = text ?? "";
  if (className) node.className = className;
  return node;
}

// A cell is a value, or { text, note, className, badge }. The first cell of a row is its header.
function fillTable(holder, name, headers, rows, className) {
  const table = element("table", "", className);
  const cell = (tag, item) => {
    const { text, note, className, badge } =
      item !== null && typeof item === "object" ? item : { text: item };
    const node = element(tag, text, className);
    if (badge) node.replaceChildren(element("span", text, `zone ${badge}`));
    if (note) node.append(element("small", note));
    return node;
  };
  table.setAttribute("aria-label", name);
  table
    .createTHead()
    .insertRow()
    .append(...headers.map((item) => cell("th", item)));
  const body = table.createTBody();
  for (const row of rows)
    body.insertRow().append(...row.map((item, index) => cell(index ? "td" : "th", item)));
  holder.tabIndex = rows.length ? 0 : -1;
  holder.replaceChildren(...(rows.length ? [table] : []));
}
