// The one form component. A refusal stands at its field, in that field's words and unit.

import { Problem } from "./api.js";
import { make, write } from "./dom.js";

/** @param {Value} a @param {Value} b */
export const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);

export class Field {
  /** @param {FieldSpec} spec @param {Value} value */
  constructor(spec, value = null) {
    const { kind } = spec;
    this.spec = spec;
    this.ticks = kind.tick !== undefined;
    this.input = /** @type {HTMLInputElement} */ (make(kind.options ? "select" : "input", { name: spec.key }));
    this.refusal = make("span", { className: "refusal", role: "alert" });
    this.title = make("span", {}, spec.title);
    if (kind.options) this.input.append(...kind.options.map(([option, words]) => new Option(words, option)));
    else if (this.ticks) this.input.type = "checkbox";
    else Object.assign(this.input, { placeholder: spec.hint ?? "", autocomplete: "off", autocapitalize: "off" });
    const parts = this.ticks ? [this.input, this.title] : [this.title, this.input];
    this.element = make("label", { className: this.ticks ? "field tick" : "field" }, ...parts, this.refusal);
    /** Whether the owner has typed here. */
    this.touched = false;
    this.input.addEventListener("input", () => {
      this.touched = true;
      this.refuse("");
    });
    this.input.addEventListener("change", () => this.showAsRead());
    this.set(value);
  }

  /** @param {Value} value */
  set(value) {
    const { kind } = this.spec;
    this.given = value;
    this.shown = value == null ? "" : kind.show(value);
    if (this.ticks) this.input.checked = value ?? kind.tick;
    else if (kind.options && !kind.options.some(([option]) => option === this.shown))
      this.input.append(new Option(this.shown));
    if (!this.ticks) this.input.value = this.shown;
    this.refuse("");
  }

  /** Returns the value, or null for an empty field. Throws if it cannot be read. @returns {Value} */
  read() {
    const { kind, required } = this.spec;
    if (this.ticks) return this.input.checked === (this.given ?? kind.tick) ? this.given : this.input.checked;
    if (required && !this.input.value.trim()) throw new Error("Fill this in.");
    if (this.input.value === this.shown) return this.given;
    return this.input.value.trim() ? kind.read(this.input.value) : null;
  }

  /** Writes back what was understood, so that the owner sees it. */
  showAsRead() {
    if (this.ticks || this.spec.kind.options || !this.input.value.trim()) return;
    try {
      this.input.value = this.spec.kind.show(this.read());
    } catch {
      // The refusal comes when the form is sent. One that came now would move the button under a finger.
    }
  }

  /** @param {string} text */
  refuse(text) {
    write(this.refusal, text);
    this.input.ariaInvalid = String(Boolean(text));
  }
}

/** A refusal that stands at its field already. */
class Marked extends Error {}

export class Form {
  /** @param {HTMLElement} element @param {HTMLElement} result Where the answer goes. */
  constructor(element, result) {
    this.element = element;
    this.result = result;
    /** @type {Field[]} */
    this.fields = [];
    this.busy = false;
  }

  /** @param {HTMLElement} parent @param {FieldSpec} spec @param {Value} value */
  add(parent, spec, value = null) {
    const field = new Field(spec, value);
    parent.append(field.element);
    this.fields.push(field);
    return field;
  }

  /** A field's name is its key, or in a list such as `alert[0].name`. @param {string} name */
  field(name) {
    return this.fields.find((field) => field.input.name === name && field.element.isConnected);
  }

  /** Returns the fields' values by key. Throws after marking every field that cannot be read. @returns {Values} */
  read(fields = this.fields) {
    /** @type {Values} */
    const values = {};
    /** @type {Field[]} */
    const refused = [];
    for (const field of fields.filter((one) => one.element.isConnected && !one.element.hidden)) {
      try {
        values[field.spec.key] = field.read();
        field.refuse("");
      } catch (error) {
        field.refuse(error.message);
        refused.push(field);
      }
    }
    if (!refused.length) return values;
    refused[0].input.focus();
    throw new Marked();
  }

  /** Marks a field, and ends the work under way. @param {string} name @param {string} text @returns {never} */
  refuse(name, text) {
    this.field(name).refuse(text);
    this.field(name).input.focus();
    throw new Marked();
  }

  /** @param {string} text @param {Tone} tone */
  say(text, tone = "") {
    write(this.result, text, tone);
  }

  /** Does some work, but never two at once, and shows why it fails. @param {() => Promise<unknown>} work */
  async run(work) {
    if (this.busy) return;
    this.busy = true;
    this.element.ariaBusy = "true";
    try {
      this.say("");
      await work();
    } catch (error) {
      const marked = error instanceof Marked || (error instanceof Problem && this.mark(error));
      this.say(marked ? "Nothing was done. See the marked field." : error.message, "bad");
    }
    this.busy = false;
    this.element.ariaBusy = "false";
  }

  /** @param {() => Promise<unknown>} work */
  onSubmit(work) {
    this.element.addEventListener("submit", (event) => {
      event.preventDefault();
      this.run(work);
    });
  }

  /** Puts the station's refusal at its field, and says whether it has one. @param {Problem} problem */
  mark({ facts, message }) {
    const name = facts.field ?? "";
    const near = this.fields.filter(
      (one) => [".", "["].some((next) => one.input.name.startsWith(name + next)) && one.element.isConnected,
    );
    const named = near.find((one) => facts.detail?.startsWith(one.spec.key));
    const field = this.field(name) ?? named ?? near[0];
    if (!field) return false;
    const limit = () => (field.spec.kind.limit ?? String)(facts.limit);
    if (facts.code === "too_low") field.refuse(`It must be ${facts.inclusive ? "at least" : "above"} ${limit()}.`);
    else if (facts.code === "too_high") field.refuse(`It must be ${facts.inclusive ? "at most" : "under"} ${limit()}.`);
    else field.refuse(this.inOwnWords(message));
    field.input.focus();
    return true;
  }

  /** Replaces the config's keys in a sentence by the titles of their fields. @param {string} text */
  inOwnWords(text) {
    return text.replace(/[a-z]+(?:_[a-z]+)+/gi, (word) => {
      const field = this.fields.find((one) => one.spec.key.split(".").at(-1) === word.toLowerCase());
      return field ? `“${field.spec.title}”` : word;
    });
  }
}
