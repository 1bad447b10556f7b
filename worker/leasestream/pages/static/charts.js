// Draws each <figure class="chart" data-chart="NAME"> from the JSON inside it, with Plotly.
"use strict";

const DAY = 864e5, LABEL = 18;
const KINDS = { leases: ["Leases", "blue"], dormant_fees: ["Dormant fees", "amber"], connections: ["Connections", "green"] };
const PALETTE = ["blue", "amber", "green", "violet", "red", "grey", "sky"];
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const faint = (name, alpha) => `rgba(${colour(name).match(/\w\w/g).map((hex) => parseInt(hex, 16))},${alpha})`;
const isNarrow = () => matchMedia("(max-width: 860px)").matches;
const cut = (name, most) => ([...name].length > most ? [...name].slice(0, most - 1).join("") + "…" : name);
// Plotly reads some tags in any text, so every name from a catalog goes through this.
const text = (name, most = 40) => cut(name, most).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const number = (value) => String(value).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
const later = (day, days) => new Date(Date.parse(day) + days * DAY).toISOString().slice(0, 19);
const dayName = (day) => new Date(day).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });

// A series over days. Tooltips show the figures as they came, since a float may not hold an amount.
function series(name, tone, days, values, more = {}) {
  const style = { marker: { color: colour(tone) }, line: { color: colour(tone), width: 2 }, mode: days.length > 1 ? "lines" : "markers" };
  const tip = { customdata: values.map(number), hovertemplate: `${name}: %{customdata}<extra></extra>` };
  return { key: [name, colour(tone)], type: "scatter", x: days, y: values.map(Number), ...style, ...tip, ...more };
}

const bars = (name, tone, days, values) => {
  const marker = { color: colour(tone), line: { color: colour(tone), width: values.map((value) => (days.length > 100 && +value ? 0.6 : 0)) } }; // thin bars would fade
  return series(name, tone, days, values, { type: "bar", marker });
};
const steps = (name, tone, days, values) => series(name, tone, days, values, { line: { color: colour(tone), width: 2, shape: "hvh" } });

function overTime(traces, step = "day") {
  if (step === "month") traces.forEach((trace) => (trace.x = trace.x.map((day) => day.slice(0, 8) + "01"))); // a part of a month is as wide as any
  const days = traces.flatMap((trace) => trace.x).sort(), half = step === "day" ? 0.5 : 16;
  const range = days.length ? [later(days[0].slice(0, 10), -half), later(days.at(-1).slice(0, 10), half)] : undefined;
  return { traces, layout: { xaxis: dayAxis(range, step), barmode: "relative", bargap: days.length > 400 ? 0 : 0.15, hovermode: "x unified" } };
}

function dayAxis(range, step) {
  const isShort = range && Date.parse(range[1]) - Date.parse(range[0]) < 8 * DAY;
  const formats = [{ dtickrange: [null, 27 * DAY], value: "%-d %b" }, { dtickrange: [27 * DAY, null], value: isNarrow() ? "%b\n%Y" : "%b %Y" }];
  const ticks = isShort ? { dtick: DAY } : { nticks: isNarrow() ? 5 : 9 };
  return { type: "date", range, ...ticks, tickangle: 0, tickformatstops: formats, hoverformat: step === "day" ? "%a %-d %b %Y" : "%B %Y" };
}

const CHARTS = {
  cost: ({ rows, basis, step }) => overTime(
    Object.entries(KINDS).map(([kind, [name, tone]]) => bars(name, tone, rows.map((row) => row.day), rows.map((row) => row[basis][kind]))),
    step,
  ),

  use({ days, step, a_day: { requests, load, places, units, units_used: used } }) {
    if (places.some(Boolean)) return overTime([bars("Places taken at the peak", "green", days, load), steps("Places leased", "blue", days, places)], step);
    const { traces, layout } = overTime([bars("Requests", "green", days, requests), steps("Facilities leased", "blue", days, units)], step);
    Object.assign(traces[1], { yaxis: "y2", customdata: units.map((count, n) => `${count}, of which ${used[n]} used`) });
    const most = Math.max(1, ...units);
    layout.yaxis2 = { overlaying: "y", side: "right", range: [0, most * 1.08], dtick: Math.ceil(most / 4), tickmode: "linear", showgrid: false, zeroline: false, fixedrange: true, automargin: true, tickfont: { color: colour("blue") } };
    return { traces, layout };
  },

  saving: ({ days, step, saved }) => overTime([series("Saved so far", "green", days, saved, { fill: "tozeroy", fillcolor: faint("green", 0.15) })], step),

  lines: ({ days, lines }) => overTime(Object.entries(lines).map(([name, values], n) => {
    const tone = PALETTE[n % PALETTE.length];
    return series(name, tone, days, values, { line: { color: colour(tone), width: n ? 1.5 : 4.5 } });
  })),

  rejections({ rows, causes }) {
    const days = rows.map((row) => row.day), tones = ["red", "amber", "violet", "blue", "green", "grey", "sky"];
    return overTime(causes.map(({ code, cause }, n) => bars(cause, tones[n % tones.length], days, rows.map((row) => row.counts[code] ?? 0))));
  },

  outlook({ name, range, from, ahead, days, committed }) {
    const coming = Array.from({ length: days }, (_, n) => later(ahead.from, n));
    const level = (part) => coming.map(() => +(range[part] / days).toPrecision(3));
    const edge = { line: { width: 0 }, key: null };
    return overTime([
      bars(name, "grey", range.history.map((_, n) => later(from, n)), range.history),
      series("Low, a day", "blue", coming, level("low"), edge),
      series("High, a day", "blue", coming, level("high"), { ...edge, fill: "tonexty", fillcolor: faint("blue", 0.18), key: ["Likely mean", faint("blue", 0.3)] }),
      series("Expected", "blue", coming, level("middle"), { line: { color: colour("blue"), width: 2, dash: "dash" } }),
      ...(committed ? [bars("Committed", "amber", coming, committed)] : []),
    ]);
  },

  timeline({ offers, lease_types: types, from, to }) {
    const isThin = (first, last) => 100 * (Date.parse(last) - Date.parse(first) + DAY) < Date.parse(to) - Date.parse(from);
    const used = [null, ...types.toReversed()].filter((type) => offers.some((offer) => offer.bars.some((bar) => bar[0] === type)));
    const tones = ["blue", "sky", "amber", "violet", "green", "red"];
    const traces = used.map((type, rank) => {
      const own = offers.flatMap((offer, lane) => offer.bars.filter((bar) => bar[0] === type).map((bar) => [lane, offer, ...bar.slice(1)]));
      const tone = colour(type === null ? "grey" : tones[(rank - used.includes(null)) % tones.length]), name = type ?? "already held";
      return {
        key: [cut(name, 24), tone], type: "bar", orientation: "h", width: 0.78 - (0.5 * rank) / Math.max(2, used.length - 1),
        marker: { color: tone, line: { color: own.map(([, , first, last]) => (isThin(first, last) ? tone : colour("card"))), width: 1 } },
        y: own.map(([lane]) => lane), base: own.map(([, , first]) => first), x: own.map(([, , first, last]) => Date.parse(last) - Date.parse(first) + DAY),
        hoverinfo: "text",
        hovertext: own.map(([, offer, first, last, count]) =>
          `<b>${text(offer.facility)}, ${text(offer.service)}</b><br>${count > 1 ? `${count} × ` : ""}${text(name)}<br>${dayName(first)} to ${dayName(last)}`),
      };
    });
    const names = offers.map((offer) => `${text(offer.facility, isNarrow() ? 10 : 24)} · ${text(offer.service, isNarrow() ? 6 : 14)} `);
    const yaxis = { range: [offers.length - 0.5, -0.5], tickvals: offers.map((_, lane) => lane), ticktext: names, showgrid: false, zeroline: false };
    const xaxis = { ...dayAxis([from, later(to, 1)], "day"), showgrid: true };
    return { traces, height: 40 + 22 * offers.length, layout: { xaxis, yaxis, barmode: "overlay", hovermode: "closest" } };
  },

  map({ facilities, demand: { cells, degrees }, outlines }, plot) {
    const sites = facilities.filter((site) => site.lat !== null), byName = new Map(sites.map((site) => [site.facility, site]));
    const shapes = (rings, more) => ({
      type: "scatter", mode: "lines", hoverinfo: "skip", ...more,
      x: rings.flatMap((ring) => [...ring.map((point) => point[0]), null]), y: rings.flatMap((ring) => [...ring.map((point) => point[1]), null]),
    });
    const centre = (cell) => [cell.west + degrees / 2, cell.south + degrees / 2];
    const square = ({ west, south }) => [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]].map(([x, y]) => [west + x * degrees, south + y * degrees]);
    const fullest = Math.max(...cells.map((cell) => cell.clients)), busiest = Math.max(1, ...sites.map((site) => site.requests));
    const shade = (cell) => Math.ceil(5 * Math.sqrt(cell.clients / fullest));
    const servers = (cell) => Object.entries(cell.served_by);
    const routes = cells.flatMap((cell) => {
      const site = byName.get(servers(cell)[0]?.[0]);
      return site ? [[centre(cell), [site.lon, site.lat]]] : [];
    });
    const points = [...sites.map((site) => [site.lon, site.lat]), ...cells.map(centre)];
    const [x, y] = [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]), low = Math.min(...values), high = Math.max(...values), margin = 0.12 * (high - low) + 0.01;
      return [low - margin, high + margin];
    });
    const stretch = 1 / Math.max(0.2, Math.cos(((y[0] + y[1]) * Math.PI) / 360));
    const pixels = Math.min(plot.clientWidth / (x[1] - x[0]), plot.clientHeight / (y[1] - y[0]) / stretch); // a degree of longitude
    const size = (site) => 7 + (sites.length > 100 ? 7 : 17) * Math.sqrt(site.requests / busiest);
    const labels = placeLabels(sites.slice(0, isNarrow() ? 10 : 24).map((site) => [site, site.lon * pixels, site.lat * pixels * stretch, size(site) / 2]));
    const left = (x[0] + x[1]) / 2 - (plot.clientWidth / 2 - 16) / pixels, bottom = (y[0] + y[1]) / 2 - (plot.clientHeight / 2 - 14) / pixels / stretch;
    const kmPerDegree = 111.2 / stretch, km = +((100 / pixels) * kmPerDegree).toPrecision(1), bar = [0, 0.5, 1].map((part) => left + (part * km) / kmPerDegree);
    const isFull = (site) => site.places && site.load >= 0.9 * site.places;
    const dots = (name, tone, some, marker = {}) => ({
      key: some.length ? [name, marker.color ?? colour(tone), `border:2px solid ${colour(tone)};border-radius:50%`] : null, type: "scatter", mode: "markers+text", x: some.map((site) => site.lon), y: some.map((site) => site.lat),
      text: some.map((site) => (labels.has(site) ? text(site.facility, LABEL) : "")),
      textposition: some.map((site) => labels.get(site) ?? "top center"), textfont: { color: colour("ink"), shadow: "auto" }, hoverinfo: "text",
      marker: { color: colour(tone), opacity: 1, size: some.map(size), line: { color: colour("card"), width: 1.5 }, ...marker },
      hovertext: some.map((site) => [
        `<b>${text(site.facility)}</b>`, site.state === "held" ? `Held: ${text(site.leased.join(", "))}` : site.state === "dormant" ? "Dormant" : "Withdrawn",
        ...(site.places ? [`${number(site.load)} of ${number(site.places)} places taken`] : []), `${number(site.requests)} requests served`,
      ].join("<br>")),
    });
    const traces = [
      shapes(outlines, { fill: "toself", fillcolor: colour("land"), line: { color: colour("border"), width: 1 } }),
      ...[1, 2, 3, 4, 5].map((level) => shapes(cells.filter((cell) => shade(cell) === level).map(square), {
        fill: "toself", fillcolor: faint("green", 0.15 * level), line: { width: 0 }, key: level === 3 && cells.length ? ["Demand", faint("green", 0.5)] : null,
      })),
      shapes(routes, { line: { color: faint("soft", 0.4), width: 0.7 } }),
      {
        type: "scatter", mode: "markers", marker: { opacity: 0 }, hoverinfo: "text", x: cells.map((cell) => centre(cell)[0]), y: cells.map((cell) => centre(cell)[1]),
        hovertext: cells.map((cell) => [`<b>${number(cell.clients)} clients</b>`, ...servers(cell).slice(0, 4).map(([name, count]) => `${number(count)} to ${text(name)}`)].join("<br>")),
      },
      dots("Dormant", "grey", sites.filter((site) => site.state !== "held"), { color: colour("card"), line: { color: colour("grey"), width: 2.5 } }),
      dots("Held", "blue", sites.filter((site) => site.state === "held" && !isFull(site))),
      dots("Held, and 90% full", "red", sites.filter((site) => site.state === "held" && isFull(site))),
      shapes([bar.map((lon) => [lon, bottom])], { mode: "lines+text", text: ["", `${number(km)} km`], textposition: "top center", line: { color: colour("soft"), width: 2 } }),
    ];
    const yaxis = { visible: false, range: y, scaleanchor: "x", scaleratio: stretch, fixedrange: false };
    return { traces, layout: { xaxis: { visible: false, range: x }, yaxis, margin: { l: 0, r: 0, t: 0, b: 0 }, hovermode: "closest", dragmode: "pan" } };
  },
};

// Each name goes to the first side of its dot where it covers no other name or named dot, or else is left to the tooltip.
function placeLabels(dots) {
  const taken = dots.map(([, x, y, radius]) => [x, y, radius, radius]), sides = new Map();
  for (const [site, x, y, radius] of dots) {
    const half = 3.6 * Math.min(LABEL, site.facility.length), [across, up] = [radius + half + 3, radius + 9];
    const boxes = { "top center": [x, y + up], "bottom center": [x, y - up], "middle right": [x + across, y], "middle left": [x - across, y] };
    const isFree = ([a, b]) => taken.every(([c, d, wide, high]) => Math.abs(a - c) >= half + wide || Math.abs(b - d) >= 7 + high);
    const side = Object.keys(boxes).find((name) => isFree(boxes[name]));
    if (side) sides.set(site, side), taken.push([...boxes[side], half, 7]);
  }
  return sides;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Scales the free axes about their middle, or shifts them by a share of their length.
function move(plot, scale, shift = {}) {
  const changes = { dragmode: "pan" };
  for (const name of ["xaxis", "yaxis"].filter((name) => !plot.layout[name].fixedrange)) {
    const axis = plot.layout[name], isDate = axis.type === "date";
    const [low, high] = axis.range.map((end) => (isDate ? Date.parse(end.length > 10 ? end.replace(" ", "T") + "Z" : end) : end));
    const middle = (low + high) / 2 + (shift[name] ?? 0) * (high - low), half = ((high - low) * scale) / 2;
    changes[`${name}.range`] = [middle - half, middle + half].map((end) => (isDate ? new Date(end).toISOString().slice(0, -1) : end));
  }
  Plotly.relayout(plot, changes);
}

// The arrow keys walk the tooltip through the points; with Shift they pan.
function onKey(event, figure, plot, stops) {
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowDown: -1, ArrowUp: 1 }[event.key];
  if (step && event.shiftKey) move(plot, 1, { [/Left|Right/.test(event.key) ? "xaxis" : "yaxis"]: step / 4 });
  else if (/Left|Right/.test(event.key) && stops.length) {
    plot.stop = ((plot.stop ?? (step > 0 ? -1 : 0)) + step + stops.length) % stops.length;
    Plotly.Fx.hover(plot, stops[plot.stop]);
  } else if ("+=-".includes(event.key)) move(plot, event.key === "-" ? 2 : 0.5);
  else if (event.key === "0") draw(figure);
  else return;
  event.preventDefault();
}

function stopsOf(traces, layout) {
  if (layout.hovermode === "closest") return traces.flatMap((trace, curveNumber) => (trace.hovertext ?? []).map((_, pointNumber) => [{ curveNumber, pointNumber }])).reverse();
  const days = new Set(traces.flatMap((trace) => trace.x.map((day) => day.slice(0, 10))));
  return [...days].sort().map((day) => ({ xval: Date.parse(day) }));
}

async function draw(figure) {
  const plot = figure.querySelector(".plot");
  const { traces, layout, height } = CHARTS[figure.dataset.chart](JSON.parse(figure.querySelector("script").textContent), plot);
  if (!figure.querySelector(".tools")) {
    const button = (sign, ariaLabel, onclick) => element("button", { type: "button", ariaLabel, title: ariaLabel, onclick }, sign);
    const zoom = (scale) => () => move(plot, scale);
    const buttons = [button("+", "Zoom in", zoom(0.5)), button("−", "Zoom out", zoom(2)), button("↺", "Reset the zoom", () => draw(figure))];
    figure.prepend(element("div", { className: "tools" }, element("div", { className: "keys" }), ...buttons));
  }
  const keys = traces.filter((trace) => trace.key).map(({ key: [name, tone, shape = ""] }) => element("span", {}, element("i", { style: `background:${tone};${shape}` }), name));
  figure.querySelector(".keys").replaceChildren(...keys);
  const axis = { ticklabelstandoff: 4, gridcolor: colour("rule"), zerolinecolor: colour("border"), automargin: true };
  if (height) plot.style.height = `${height}px`;
  await Plotly.newPlot(plot, traces, {
    font: { family: "system-ui, sans-serif", size: 12, color: colour("soft") }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("border"), font: { color: colour("ink") }, align: "left" },
    margin: { l: 8, r: 8, t: 6, b: 24 }, showlegend: false, ...layout,
    ...(matchMedia("(pointer: coarse)").matches && { dragmode: false }), // so that a finger scrolls the page
    xaxis: { ...axis, showgrid: false, spikethickness: 1, spikecolor: colour("grey"), ...layout.xaxis },
    yaxis: { ...axis, fixedrange: true, rangemode: "tozero", nticks: 6, exponentformat: "B", ...layout.yaxis },
  }, { displayModeBar: false, responsive: true, showTips: false, doubleClick: false });
  delete figure.dataset.zoomed;
  plot.on("plotly_relayout", (changes) => Object.keys(changes).some((name) => name.includes("range")) && (figure.dataset.zoomed = ""));
  plot.onkeydown = (event) => event.ctrlKey || event.metaKey || event.altKey || onKey(event, figure, plot, stopsOf(traces, layout));
  plot.onblur = () => Plotly.Fx.unhover(plot);
  figure.dataset.drawn = "";
}

const drawAll = () => Promise.all([...document.querySelectorAll(".chart")].map(draw));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
matchMedia("(max-width: 860px)").addEventListener("change", drawAll);
drawAll();
