// Plays a rehearsal through calendar time, and halts at each look. It needs svg.js.

const PLAYER_WIDTH = 860, SECONDS_TO_PLAY = 18;
const CURVE_DASHES = [null, "7 3", null, "2 3", "9 3 2 3"];
const STEP_TITLES = { knew: "What the committee knew", decided: "What it decided", verdict: "The verdict" };

function endingMark(ending, x, y) {
  if (ending === "event") return svg("circle", { cx: x, cy: y, r: 2.6, fill: "#E69F00", stroke: "#222", "stroke-width": 0.5 });
  return svg("path", { d: `M${x - 2.5} ${y - 2.5}l5 5m0 -5l-5 5`, stroke: "#222", "stroke-width": 1.1 });
}

// A chart whose content is all drawn at once, and uncovered up to the present.
function uncoveredChart(data, name, options) {
  const chart = timeChart({ clock: data.clock, width: PLAYER_WIDTH, times: [0, data.horizon || 1], top: data.most, ...options });
  const { drawing, x, area } = chart, cover = svg("rect", { height: options.height });
  const content = svg("g", { "clip-path": `url(#uncovered-${name})` });
  const now = svg("line", { y1: area.top, y2: area.bottom, class: "now" });
  for (const step of data.steps.filter((own) => own.kind === "knew")) {
    content.append(svg("line", { x1: x(step.time), x2: x(step.time), y1: area.top, y2: area.bottom, class: "cut" }));
  }
  drawing.append(svg("clipPath", { id: `uncovered-${name}` }, cover), content, now);
  filled(drawing, { role: "img", "aria-label": options.label }, []);
  const uncover = (time) => {
    cover.setAttribute("width", x(time) + (time >= data.end ? 4 : 0.01));
    filled(now, { x1: x(time), x2: x(time) }, []);
  };
  return { ...chart, content, uncover };
}

function curvesOf(data) {
  const label = data.endpoint ? `Patients (${data.endpoint.slice(0, 16)})` : "Patients";
  const { drawing, content, x, y, uncover } = uncoveredChart(data, "curves", { height: 170, label, labelsTime: false });
  const legend = html("p", { class: "legend" }), counts = [];
  data.curves.forEach((curve, place) => {
    const style = { stroke: curve.colour, "stroke-width": 2, "stroke-dasharray": CURVE_DASHES[place], fill: "none" };
    const path = data.times.map((time, k) => `H${x(time).toFixed(1)}V${y(curve.counts[k]).toFixed(1)}`).join("");
    content.append(svg("path", { d: `M${x(0)} ${y(0)}${path}`, ...style }));
    counts.push(html("b"));
    legend.append(legendEntry(svg("path", { d: "M0 6h22", ...style }), `${curve.name} `, counts[place]));
  });
  const show = (time) => {
    const place = data.times.findLastIndex((own) => own <= time);
    data.curves.forEach((curve, k) => (counts[k].textContent = grouped(curve.counts[place])));
    uncover(time);
  };
  return { parts: [legend, drawing], show };
}

function lanesOf(data) {
  const label = data.every > 1 ? `Patient (1 in ${data.every} shown)` : "Patient";
  const { drawing, content, x, y, area, uncover } = uncoveredChart(data, "lanes", { height: 250, label });
  const width = Math.min(3, (0.85 * (area.bottom - area.top) * data.every) / data.most);
  const marked = data.lanes.filter((lane) => lane.ending in data.marks);
  const heads = data.arms.map((arm, place) => {
    const own = data.lanes.filter((lane) => lane.arm === place), style = { stroke: arm.colour, "stroke-linecap": "round" };
    const d = own.map((lane) => `M${x(lane.from)} ${y(lane.patient)}H${x(lane.until)}`).join("");
    content.append(svg("path", { d, "stroke-width": width, ...style }));
    return { own, dots: drawing.appendChild(svg("path", { "stroke-width": 4.5, ...style })) };
  });
  content.append(...marked.map((lane) => endingMark(lane.ending, x(lane.until), y(lane.patient))));
  const marks = Object.entries(data.marks).filter(([ending]) => marked.some((lane) => lane.ending === ending));
  const legend = html(
    "p",
    { class: "legend" },
    data.arms.map((arm) => legendEntry(svg("path", { d: "M0 6h22", stroke: arm.colour, "stroke-width": 4 }), arm.name)),
    marks.map(([ending, name]) => legendEntry(endingMark(ending, 11, 6), name)),
  );
  const show = (time) => {
    for (const { own, dots } of heads) {
      const followed = own.filter((lane) => lane.from <= time && time < lane.until);
      dots.setAttribute("d", followed.map((lane) => `M${x(time)} ${y(lane.patient)}h0`).join(""));
    }
    uncover(time);
  };
  return { parts: [legend, drawing], show };
}

// Fills the holder, and gives a function that pauses it.
function player(holder, data) {
  const { steps, end, horizon } = data, charts = [curvesOf(data), lanesOf(data)];
  let time = 0, told = 0, frame = null, shown = null; // `told` counts the steps that have been revealed.
  const button = html("button", { type: "button", class: "play", onclick: () => (frame === null ? play() : pause()) });
  const slider = html("input", { type: "range", min: 0, max: 1000, "aria-label": "Calendar time", oninput: drag });
  const moment = html("span", { class: "moment" });
  const panel = html("div", { class: "told", "aria-live": "polite", tabindex: 0, role: "log" });
  const skip = html("button", { type: "button", class: "skip", onclick: () => (pause(), advance(end), show()) }, "Next halt");
  holder.classList.add("player");
  holder.replaceChildren(
    html("div", { class: "controls" }, button, skip, slider, moment),
    html("div", { class: "stage" }, html("div", {}, charts.flatMap((chart) => chart.parts)), panel),
  );

  // Up to that time, or to the next halt before it. Says whether it halted.
  function advance(until) {
    while (told < steps.length && steps[told].time <= until) {
      const step = steps[told++];
      if (step.kind !== "note") {
        time = step.time;
        return true;
      }
    }
    time = Math.min(until, end);
    return told === steps.length;
  }

  function play() {
    if (told === steps.length) time = told = 0;
    let before = performance.now();
    const tick = () => {
      const now = performance.now(), seconds = Math.min(now - before, 200) / 1000;
      before = now;
      frame = advance(time + (horizon * seconds) / SECONDS_TO_PLAY) ? null : requestAnimationFrame(tick);
      show();
    };
    tick();
  }

  function pause() {
    cancelAnimationFrame(frame);
    frame = null;
    show();
  }

  function drag() {
    time = Math.min(horizon * (slider.value / slider.max), end);
    told = steps.filter((step) => step.time <= time).length;
    pause();
  }

  function buttonWords() {
    if (frame !== null) return "Pause";
    if (told === steps.length) return "Play again";
    const awaited = told && steps[told - 1].kind === "knew" && steps.slice(told).find((step) => step.kind !== "note");
    if (awaited) return awaited.kind === "verdict" ? "Show the verdict" : "Show the decision";
    return told || time ? "Go on" : "Play";
  }

  function show() {
    charts.forEach((chart) => chart.show(time));
    [button.textContent, skip.disabled] = [buttonWords(), told === steps.length];
    moment.textContent = momentWords(data.clock, time);
    slider.value = horizon ? Math.ceil((slider.max * time) / horizon - 1e-6) : 0;
    slider.setAttribute("aria-valuetext", moment.textContent);
    if (shown === told) return;
    shown = told;
    const from = Math.max(steps.slice(0, told).findLastIndex((step) => step.kind === "knew"), 0);
    const sections = steps.slice(from, told).map((step) => {
      const title = [step.moment, STEP_TITLES[step.kind]].filter(Boolean).join(": ");
      return html("section", { class: step.kind }, html("h3", {}, title), step.lines.map((line) => html("p", {}, line)));
    });
    panel.replaceChildren(...(told ? sections : [html("p", {}, "The trial halts at each look.")]));
    panel.scrollTop = told ? panel.lastChild.offsetTop : 0;
  }

  show();
  return pause;
}
