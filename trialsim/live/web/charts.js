// The table and the two charts of the figures that the server has worked out.

const CHART = { width: 420, height: 260 };
const MEASURES = ["success", "enrolled", "duration"];

function headlineTable(figures) {
  const cell = (own) => html("td", {}, own && [html("b", {}, own.value), " ", html("small", {}, own.interval)]);
  const row = (kind, title, cells) => html("tr", { class: kind }, html("th", { scope: "row" }, title), cells.map(cell));
  const measures = (own) => MEASURES.map((key) => own[key]);
  const headings = ["Truth", "Success", "Mean patients", `Mean ${figures.clock.unit}s`];
  const bodies = figures.truths.map((truth) =>
    html(
      "tbody",
      { "data-truth": truth.name },
      row("own", [truth.name, html("small", {}, truth.meaning)], measures(truth)),
      truth.parts.map((part) => row("beside", part.name, [part, null, null])),
      truth.pinned && [row("beside", "Pinned", measures(truth.pinned)), row("beside", "Change", measures(truth.pinned.change))],
    ),
  );
  return [
    html("table", {}, html("thead", {}, html("tr", {}, headings.map((words) => html("th", { scope: "col" }, words)))), bodies),
    html("p", { class: "note" }, `Beside each figure is its 95% Monte Carlo interval. ${figures.note}`),
  ];
}

function enrollmentChart({ clock, times }, truth) {
  const [lowest, low, median, high, highest] = truth.enrollment, pinned = truth.pinned?.enrollment[2];
  const top = 1.05 * Math.max(1, ...highest, ...(pinned ?? []));
  const { drawing, x, y } = timeChart({ clock, ...CHART, times: [0, times.at(-1)], top, label: "Patients enrolled" });
  const points = (values) => values.map((value, place) => `${x(times[place])},${y(value)}`);
  const legend = html("p", { class: "legend" });
  for (const [name, fill, under, over] of [["Middle 90%", "#cfe3f1", lowest, highest], ["Middle 50%", "#8fbddd", low, high]]) {
    drawing.append(svg("polygon", { points: [...points(under), ...points(over).reverse()].join(" "), fill }));
    legend.append(legendEntry(svg("rect", { width: 22, height: 12, fill }), name));
  }
  for (const [name, values, dashes] of [["Median", median, null], ["Pinned", pinned, "5 4"]]) {
    if (!values) continue;
    const style = { fill: "none", stroke: "#222", "stroke-width": 2, "stroke-dasharray": dashes };
    drawing.append(svg("polyline", { points: points(values).join(" "), ...style }));
    legend.append(legendEntry(svg("path", { d: "M0 6h22", ...style }), name));
  }
  return [filled(drawing, { role: "img", "aria-label": `Enrollment over time under ${truth.name}` }, []), legend];
}

// Trials without a success differ from the rest by more than colour.
function hatched(drawing, colour, place) {
  const tile = { id: `hatched-${place}`, width: 4, height: 4, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  const stripes = [svg("rect", { width: 4, height: 4, fill: colour }), svg("rect", { width: 1, height: 4, fill: "#fff" })];
  drawing.append(svg("pattern", tile, stripes));
  return `url(#${tile.id})`;
}

// Tab reaches one bar, and the arrow keys the others.
function endingsChart({ clock, edges }, truth, onChoose) {
  const heights = edges.map(() => 0), bars = [];
  for (const ending of truth.endings) {
    for (const bar of ending.bars) bars.push({ ...bar, ending, base: heights[bar.bin], top: (heights[bar.bin] += bar.share) });
  }
  const words = (share) => `${grouped(100 * share, 1)}%`, times = [edges[0], edges.at(-1)];
  const { drawing, x, y } = timeChart({ clock, ...CHART, times, top: 1.05 * Math.max(...heights), label: "Share of trials", words });
  const fills = new Map(truth.endings.map((own, place) => [own, own.succeeds ? own.colour : hatched(drawing, own.colour, place)]));
  const nodes = bars.sort((one, other) => one.bin - other.bin).map((bar, place) => {
    const [from, until] = edges.slice(bar.bin, bar.bin + 2);
    const label = `${bar.ending.name}, ${momentWords(clock, from)} to ${momentWords(clock, until)}: ${words(bar.share)}`;
    const shape = { x: x(from), width: x(until) - x(from), y: y(bar.top), height: y(bar.base) - y(bar.top) };
    const onkeydown = (event) => {
      const next = { ArrowLeft: place - 1, ArrowRight: place + 1, Home: 0, End: nodes.length - 1 }[event.key];
      if (event.key === "Enter" || event.key === " ") onChoose(bar.trial);
      else if (next === undefined) return;
      event.preventDefault();
      nodes[next]?.focus();
    };
    const acts = { role: "button", tabindex: place ? -1 : 0, onclick: () => onChoose(bar.trial), onkeydown };
    return svg("rect", { class: "bar", fill: fills.get(bar.ending), ...shape, ...acts }, svg("title", {}, label));
  });
  const entries = truth.endings.map((own) => legendEntry(svg("rect", { width: 22, height: 12, fill: fills.get(own) }), own.name));
  filled(drawing, { role: "group", "aria-label": `When trials end under ${truth.name}` }, nodes);
  return [drawing, html("p", { class: "legend" }, entries)];
}
