// The sliders and number fields. Each keeps its element while it exists, so that a drag or the focus is never lost.

class Fields {
  constructor(holder, onChange) {
    Object.assign(this, { holder, onChange, byKey: new Map(), layout: "", made: 0 });
  }

  keys() {
    return [...this.byKey.keys()];
  }

  // The values of `awaited` keys are newer here than in the answer.
  show(fields, awaited) {
    const layout = JSON.stringify(fields.map((field) => [field.group, field.key]));
    this.byKey = new Map(fields.map((field) => [field.key, this.byKey.get(field.key) ?? this.make(field)]));
    for (const field of fields) {
      const { label, slider } = this.byKey.get(field.key);
      label.textContent = field.label;
      const steps = (field.value - slider.min) / slider.step;
      const fits = field.value >= slider.min && field.value <= slider.max && Math.abs(steps - Math.round(steps)) < 1e-6;
      if (!fits) Object.assign(slider, { min: field.low, max: field.high, step: field.step });
    }
    this.showValues(Object.fromEntries(fields.map((field) => [field.key, field.value])), awaited);
    if (layout === this.layout) return;
    this.layout = layout;
    const focused = document.activeElement, groups = new Map();
    for (const { group, key } of fields) {
      if (!groups.has(group)) groups.set(group, html("fieldset", {}, html("legend", {}, group)));
      groups.get(group).append(this.byKey.get(key).row);
    }
    this.holder.replaceChildren(...groups.values());
    focused.focus({ preventScroll: true });
  }

  make({ key, low, high, step }) {
    const id = `field-${this.made++}`, label = html("label", { for: id, id: `${id}-label`, title: key });
    const mistake = html("p", { class: "mistake", id: `${id}-mistake` });
    // A browser's own number field would read 2,5 as 25, and let the mouse wheel edit it.
    const number = html("input", { class: "number", "data-value": "", inputmode: "decimal", autocomplete: "off", id, "aria-describedby": mistake.id });
    const slider = html("input", { type: "range", min: low, max: high, step, "aria-labelledby": label.id });
    const set = (value) => this.onChange(key, Number((number.value = number.dataset.value = value)));
    slider.addEventListener("input", () => set(slider.value));
    number.addEventListener("change", () => {
      const typed = number.value.trim();
      if (/^-?(\d+\.?\d*|\.\d+)(e-?\d{1,2})?$/i.test(typed)) return set(typed);
      number.value = number.dataset.value;
      mistake.textContent = `"${typed}" is no number, so this stays ${number.value}. Write one such as 0.5.`;
    });
    number.addEventListener("keydown", (event) => {
      const sign = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!sign) return;
      event.preventDefault();
      set(Number((Number(number.dataset.value) + sign * slider.step).toPrecision(12)));
    });
    const row = html("div", { class: "field", "data-key": key }, label, slider, number, mistake);
    return { row, label, slider, number, mistake };
  }

  showValues(values, awaited) {
    for (const [key, { slider, number }] of this.byKey) {
      if (key in awaited) continue;
      const isBeingTyped = document.activeElement === number && number.value !== number.dataset.value;
      slider.value = number.dataset.value = number.dataset.stated = values[key] ?? number.dataset.stated;
      if (!isBeingTyped) number.value = number.dataset.value;
    }
  }

  // Each shows at its own field: of several, the one changed last. That one also shows those that have no field.
  showMistakes(mistakes, lastChanged) {
    const words = new Map(), bare = (key) => key.replaceAll('"', "");
    const within = (inner, outer) => outer && (inner === outer || [".", "["].some((mark) => inner.startsWith(outer + mark)));
    for (const mistake of mistakes) {
      const own = this.keys().filter((key) => within(bare(key), bare(mistake.key)) || within(bare(mistake.key), bare(key)));
      const key = own.includes(lastChanged) || !own.length ? lastChanged : own[0];
      words.set(key, [...(words.get(key) ?? []), mistake.words]);
    }
    for (const [key, { number, mistake }] of this.byKey) {
      mistake.textContent = (words.get(key) ?? []).join("\n");
      number.setAttribute("aria-invalid", words.has(key));
    }
  }
}
