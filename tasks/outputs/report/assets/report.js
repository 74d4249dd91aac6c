// The address holds the whole view, so reloading, Back and a copied link all show the same.

const data = JSON.parse(byId("data").textContent);
const addressOf = (names) =>
  `#${new URLSearchParams(Object.entries(names).filter(([, value]) => value))}`;
const PERIODS = { all: "all days", last_250: "the last 250 days" };
let shown = {};

// What the address names, with a remark for whatever this report lacks.
function readAddress() {
  const asked = Object.fromEntries(new URLSearchParams(location.hash.slice(1))),
    remarks = [];
  const market = data.markets.find((item) => item.name === asked.market);
  if (!market)
    return {
      asked,
      remarks: asked.market ? [`This report has no forecast of ${asked.market}.`] : [],
    };
  const pick = (items, wanted, fits, usual) => {
    const found = wanted ? items.find(fits) : usual;
    if (wanted && !found && usual)
      remarks.push(
        `${market.name} has nothing for ${wanted}, so this view shows ${usual.label ?? usual.name}.`,
      );
    return found ?? usual;
  };
  const periods = market.periods.map(([name, first, last]) => ({
    name,
    first,
    last,
    label: PERIODS[name] ?? name,
  }));
  const model = pick(
    market.models,
    asked.model,
    (item) => item.name === asked.model,
    market.models[0],
  );
  const fits = (item) =>
    item.measure === (asked.measure ?? "var") &&
    (!asked.level || item.level === Number(asked.level));
  const line = pick(
    model.lines,
    [asked.measure, asked.level].filter(Boolean).join(" "),
    fits,
    model.lines[0],
  );
  const period = pick(periods, asked.period, (item) => item.name === asked.period, periods[0]);
  const standing = market.standings.find(
    (item) => item.label === line?.label && item.period === period.name,
  );
  return { asked, remarks, market, model, line, period, periods, standing };
}

function offer(id, options, chosen) {
  byId(id).replaceChildren(...options.map(([text, value]) => new Option(text, value)));
  byId(id).value = chosen;
}

function showChoices({ asked, market, model, line, period, periods }) {
  offer(
    "market",
    data.markets.map(({ name }) => [name, name]),
    market.name,
  );
  offer(
    "model",
    market.models.map(({ name }) => [name, name]),
    model.name,
  );
  offer(
    "target",
    model.lines.map(({ label }) => [label, label]),
    line?.label,
  );
  offer(
    "period",
    periods.map(({ name, label }) => [label, name]),
    period.name,
  );
  for (const [id, view] of [
    ["history", ""],
    ["models", "models"],
  ]) {
    const isShown = (asked.view === "models") === Boolean(view);
    byId(`to-${id}`).href = addressOf({ ...asked, view });
    byId(`to-${id}`).setAttribute("aria-current", isShown ? "page" : "false");
    byId(`${id}-view`).hidden = !isShown;
  }
  byId("to-history").textContent = market.isPortfolio ? "Portfolio" : "Losses and breaches";
  byId("name").textContent = market.name;
  for (const note of document.querySelectorAll("[data-about]"))
    note.hidden = note.dataset.about !== market.name;
  const words = {
    market: market.name,
    model: model.name,
    target: line?.label,
    period: period.label,
  };
  for (const heading of document.querySelectorAll("[data-title]"))
    heading.textContent = heading.dataset.title.replace(/{(\w+)}/g, (_, key) => words[key]);
}

function show() {
  shown = readAddress();
  const view = shown;
  // A chart takes its colours, its width and its gestures from the page at the time it is drawn.
  for (const chart of document.querySelectorAll(".js-plotly-plot")) Plotly.purge(chart);
  byId("notice").textContent = view.remarks.join(" ");
  byId("notice").hidden = !view.remarks.length;
  byId("today").hidden = Boolean(view.market);
  byId("evidence").hidden = !view.market;
  document.title = [view.market?.name, "Tailcast morning report"].filter(Boolean).join(" · ");
  if (view.market) {
    showChoices(view);
    (view.asked.view === "models" ? showModels : showHistory)(view);
  }
  keepDatesWhole(byId(view.market ? "evidence" : "today"));
}

// A line may break after any hyphen, even that of a date.
function keepDatesWhole(section) {
  const walker = document.createTreeWalker(section, NodeFilter.SHOW_TEXT),
    texts = [],
    date = /(\d{4}-\d\d-\d\d)/;
  while (walker.nextNode())
    if (
      date.test(walker.currentNode.data) &&
      !walker.currentNode.parentElement.closest("time, option, svg")
    )
      texts.push(walker.currentNode);
  for (const text of texts)
    text.replaceWith(
      ...text.data.split(date).map((part, place) => (place % 2 ? element("time", part) : part)),
    );
}

function choose({ target: { id, value } }) {
  const line = shown.model.lines.find((item) => item.label === value);
  // Another market may have another lead model, which must not take the shown one's place.
  const lead = id === "market" && data.markets.find((item) => item.name === value).models[0].name;
  const kept = lead && lead !== shown.model.name ? { model: shown.model.name } : {};
  location.hash = addressOf({
    ...shown.asked,
    ...kept,
    ...(id === "target" ? { measure: line.measure, level: line.level } : { [id]: value }),
  });
  show();
}

function makeSortable(table) {
  const headers = [...table.tHead.rows[0].cells],
    body = table.tBodies[0];
  headers.forEach((header, column) => {
    const button = element("button");
    button.append(...header.childNodes);
    header.replaceChildren(button);
    button.addEventListener("click", () => {
      const before = header.getAttribute("aria-sort"),
        isFalling = before ? before === "ascending" : header.matches(".number");
      const key = (row) => row.cells[column].dataset.sort ?? row.cells[column].textContent.trim();
      const order = (left, right) =>
        Number.isNaN(left - right)
          ? left.localeCompare(right, "en", { numeric: true })
          : left - right;
      // What is unknown stands last either way.
      body.append(
        ...[...body.rows].sort(
          (left, right) =>
            !key(left) - !key(right) || (isFalling ? -1 : 1) * order(key(left), key(right)),
        ),
      );
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", isFalling ? "descending" : "ascending");
    });
  });
}

// A page is old once it has seen a whole weekday's hours.
function showAge() {
  const written = new Date(byId("written").dateTime),
    hours = Math.floor((Date.now() - written) / 36e5);
  const weekdayHours = Array.from({ length: Math.min(hours, 96) }, (_, hour) =>
    new Date(+written + hour * 36e5).getUTCDay(),
  ).filter((day) => day % 6).length;
  byId("old").hidden = weekdayHours < 24;
  byId("old").textContent =
    `This page is old. It was written ${hours < 48 ? `${hours} hours` : `${count(Math.floor(hours / 24))} days`} ago, so its numbers are not today's.`;
  byId("state").classList.toggle("outdated", weekdayHours >= 24);
}

document.querySelector("form").addEventListener("change", choose);
document.querySelectorAll("table.sorts").forEach(makeSortable);
document.addEventListener("visibilitychange", showAge);
addEventListener("hashchange", () => {
  const before = shown;
  if (addressOf(before.asked) === addressOf(readAddress().asked)) return;
  show();
  if (before.market && shown.market) return;
  document.querySelector(shown.market ? "#name" : "#state h2").focus({ preventScroll: true });
  scrollTo(0, 0);
});
for (const query of ["print", "(prefers-color-scheme: dark)", "(max-width: 720px)"])
  matchMedia(query).addEventListener("change", show);
addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
showAge();
show();
