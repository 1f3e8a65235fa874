// Keeps the text, the fields and the figures in step. The server checks, edits and simulates.

const TYPING_PAUSE = 150, FIRST_FIGURES_AWAITED = 250; // milliseconds
const text = byId("text");
const state = {
  name: "",
  changes: {}, // from the fields, and not yet in the text
  lastChanged: null,
  isChecking: false,
  edition: 0, // Each change begins a new one. Figures of an earlier one are stale.
  valid: null, // the draft of this edition, once it has passed
  pinned: null, // likewise
  firstFigures: Promise.resolve(),
  drawn: null, // the figures on the page, and the request that they answer
  truth: null,
};
const fields = new Fields(byId("fields"), (key, value) => {
  state.changes[(state.lastChanged = key)] = value;
  outdate();
  check();
});

async function ask(path, body) {
  try {
    const request = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
    return await (await fetch(path, request)).json();
  } catch {
    return { error: "There is no answer from trialsim serve. If it has been stopped, copy the scenario's text to keep it." };
  }
}

function say(words) {
  byId("status").textContent = words;
}

function settings() {
  return { seed: byId("seed").valueAsNumber, trials: Number(byId("trials").value) };
}

function outdate() {
  state.edition++;
  state.valid = null;
  byId("figures").classList.add("stale");
  byId("save").disabled = byId("report").disabled = true;
  say("These figures are out of date. Working…");
}

async function check() {
  if (state.isChecking) return;
  const { changes, edition } = state, sent = text.value;
  Object.assign(state, { changes: {}, isChecking: true });
  const answer = await ask("/design", { text: sent, changes, keys: fields.keys() });
  state.isChecking = false;
  if (text.value !== sent) return check();
  showDraft(answer.error ? { text: sent, mistakes: [{ key: "", words: answer.error }], values: {} } : answer);
  const isLatest = edition === state.edition;
  if (!answer.error && !answer.mistakes.length) {
    if (isLatest) state.valid = answer;
    byId("save").disabled = !isLatest;
    byId("report").disabled = !isLatest || !byId("seed").checkValidity();
    simulate(answer, edition);
  } else if (isLatest) {
    say("These figures are out of date, until the mistake is mended.");
  }
  if (!isLatest) check();
}

function showDraft(draft) {
  if (draft.text !== text.value) {
    const { scrollTop, scrollLeft } = text;
    Object.assign(text, { value: draft.text, scrollTop, scrollLeft });
  }
  const isValid = !draft.mistakes.length;
  byId("mistakes").replaceChildren(...draft.mistakes.map((own) => html("p", { class: "mistake" }, own.words)));
  byId("words").classList.toggle("stale", !isValid);
  text.setAttribute("aria-invalid", !isValid);
  if (isValid) {
    document.title = byId("title").textContent = draft.title || state.name;
    fields.show(draft.fields, state.changes);
    const topics = Object.entries(draft.words);
    byId("words").replaceChildren(...topics.map(([topic, lines]) => html("p", {}, html("b", {}, `${topic}. `), lines.join(" "))));
  } else {
    fields.showValues(draft.values, state.changes);
  }
  fields.showMistakes(draft.mistakes, state.lastChanged);
}

let simulation = 0;

// A new request cancels the last on the server. First figures get a moment to arrive, so that some come during a drag.
async function simulate(draft, edition) {
  const own = ++simulation;
  await state.firstFigures;
  if (own !== simulation) return;
  if (!byId("seed").reportValidity()) return say("These figures are out of date, until the seed is a whole number.");
  const request = { text: draft.standalone, pinned: state.pinned?.standalone, ...settings() };
  let asked = ask("/figures", request);
  state.firstFigures = Promise.race([asked, new Promise((resolve) => setTimeout(resolve, FIRST_FIGURES_AWAITED))]);
  const slow = setTimeout(() => edition === state.edition && say("Working… A new kind of design first compiles, for up to a minute."), 3000);
  for (;;) {
    const figures = await asked, isLatest = edition === state.edition && own === simulation;
    clearTimeout(slow);
    if (figures.error || figures.cancelled) {
      if (isLatest) byId("figures").classList.add("stale");
      if (isLatest) say(figures.error ?? "Another window has taken over. Change anything to go on here.");
      return;
    }
    if (edition < state.drawn?.edition) return;
    state.drawn = { figures, request, edition, cautions: [...new Set([...draft.cautions, ...figures.cautions])] };
    draw();
    if (!isLatest) return;
    byId("figures").classList.remove("stale");
    const count = `${grouped(figures.trials)} trials a truth, seed ${figures.seed}`;
    if (figures.trials >= request.trials) return say(`${count}.`);
    say(`${count}, and sharpening…`);
    asked = ask("/figures", { ...request, shown: figures.trials });
  }
}

function draw() {
  const { figures, cautions } = state.drawn, { truths } = figures;
  const truth = truths.find((own) => own.name === state.truth) ?? truths.find((own) => own.meaning === "power") ?? truths.at(-1);
  const focusable = () => [...byId("figures").querySelectorAll("button, .bar")];
  const focused = focusable().indexOf(document.activeElement);
  const choose = (own) => () => ((state.truth = own.name), draw());
  const buttons = truths.map((own) => html("button", { type: "button", "aria-pressed": String(own === truth), onclick: choose(own) }, own.name));
  byId("headline").replaceChildren(...headlineTable(figures));
  byId("truths").replaceChildren("Drawn under", ...buttons);
  byId("enrollment").replaceChildren(...enrollmentChart(figures, truth));
  byId("endings").replaceChildren(...endingsChart(figures, truth, (trial) => watch(truth.name, trial)));
  byId("cautions").replaceChildren(...cautions.map((words) => html("li", {}, words)));
  if (focused >= 0) (focusable()[focused] ?? focusable().at(-1)).focus({ preventScroll: true });
}

// A trial of the design that is drawn, even if that is stale.
async function watch(truth, trial) {
  const { text, seed } = state.drawn.request, answer = await ask("/rehearsal", { text, seed, truth, trial });
  byId("message").textContent = answer.error ?? "";
  if (answer.error) return;
  byId("watching-title").textContent = answer.title;
  byId("watching").onclose = player(byId("player"), answer.playback);
  byId("watching").showModal();
  byId("player").querySelector(".play").focus();
}

function askForAName(path, words, name, more = {}) {
  const result = byId("naming-result");
  [byId("naming-words").textContent, byId("name").value, result.textContent] = [words, name, ""];
  byId("naming-form").onsubmit = async (event) => {
    event.preventDefault();
    [byId("write").disabled, result.textContent, result.className] = [true, "Writing…", ""];
    const request = { text: text.value, name: byId("name").value, ...more };
    const answer = await ask(path, request);
    [byId("write").disabled, result.className] = [false, answer.error ? "mistake" : ""];
    const link = answer.address ? html("a", { href: answer.address, target: "_blank" }, "Open the report") : "";
    result.replaceChildren(answer.error ?? `Written to ${answer.saved}. `, link);
    if (!answer.error) state.saved = request.text;
    byId("naming").open || byId("naming").showModal();
  };
  byId("naming").showModal();
}

function again() {
  outdate();
  check();
}

let typing;
text.addEventListener("input", () => {
  state.lastChanged = null;
  outdate();
  clearTimeout(typing);
  typing = setTimeout(check, TYPING_PAUSE);
});
for (const id of ["seed", "trials"]) byId(id).addEventListener("input", again);
byId("pin").onclick = () => {
  if (!state.pinned && !state.valid) return;
  state.pinned = state.pinned ? null : state.valid;
  [byId("pin").textContent, byId("restore").hidden] = [state.pinned ? "Unpin" : "Pin to compare", !state.pinned];
  again();
};
byId("restore").onclick = () => {
  [text.value, state.lastChanged, state.changes] = [state.pinned.text, null, {}];
  again();
};
byId("save").onclick = () => askForAName("/save", "A new file beside the scenario:", `${state.name}-2.toml`);
byId("report").onclick = () => askForAName("/report", "A new folder under reports, for the run and its report in HTML and Word:", state.name, settings());
for (const id of ["naming", "watching"]) byId(`${id}-close`).onclick = () => byId(id).close();
addEventListener("beforeunload", (event) => text.value !== state.saved && event.preventDefault());

history.replaceState(null, "", "/"); // The cookie has taken over, and a projector need not show the token.
ask("/start").then((start) => {
  if (start.error) return say(start.error);
  [text.value, byId("seed").value, state.name] = [start.text, start.seed, start.name];
  state.saved = text.value;
  again();
});
