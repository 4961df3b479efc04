// Finding and making elements. Text always goes in as text, never as markup.

/** @param {string} id */
export const $ = (id) => document.getElementById(id);
/** @param {string} id */
export const $input = (id) => /** @type {HTMLInputElement} */ ($(id));
/** @param {string} id */
export const $dialog = (id) => /** @type {HTMLDialogElement} */ ($(id));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** @param {string} text @param {() => unknown} onclick */
export const button = (text, onclick) => make("button", { type: "button", onclick }, text);

/**
 * Changes an element's text only if it differs, so that a selection or a tap is not lost.
 * @param {Element} element @param {string} text @param {Tone} [tone]
 */
export function write(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  for (const one of tone === undefined ? [] : ["good", "warn", "bad"]) element.classList.toggle(one, one === tone);
}

/** @param {number} seconds */
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/**
 * Asks before something that destroys work.
 * @param {string} question @param {string} yes The words on the button that goes on.
 * @returns {Promise<boolean>}
 */
export function confirmed(question, yes) {
  const dialog = make("dialog", { id: "question" }, make("p", {}, question));
  const answers = [button("Cancel", () => dialog.close()), button(yes, () => dialog.close("yes"))];
  dialog.append(make("div", { className: "buttons" }, ...answers));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}

/** @param {Blob} content @param {string} name */
export function saveFile(content, name) {
  const link = make("a", { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60e3);
}
