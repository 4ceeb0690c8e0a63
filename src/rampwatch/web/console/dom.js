// Builds the page from nodes. Text only ever becomes a text node, so no name or message can turn into markup.

export const byId = (id) => document.getElementById(id);

const present = (part) => part !== null && part !== undefined && part !== false;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (present(value)) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Show `text` in the element, or hide it if there is none. */
export function say(id, text) {
  const element = byId(id);
  element.hidden = !text;
  if (element.textContent !== (text || "")) element.textContent = text || "";
}

const builtFrom = new WeakMap();

/** Make the list's rows match `items`. A row whose item is unchanged stays, with its focus and its open menu. */
export function syncRows(list, items, build) {
  const old = new Map([...list.children].map((row) => [builtFrom.get(row), row]));
  const rows = items.map((item) => {
    const source = JSON.stringify(item);
    const row = old.get(source) ?? build(item);
    old.delete(source);
    builtFrom.set(row, source);
    return row;
  });
  for (const row of old.values()) row.remove();
  let next = list.firstChild;
  for (const row of rows) {
    if (row === next) next = next.nextSibling;
    else list.insertBefore(row, next);
  }
}

const SIGNS = {
  critical: ["M4.1 .5h5.8l3.6 3.6v5.8l-3.6 3.6H4.1L.5 9.9V4.1z", "M4.7 4.7l4.6 4.6m0-4.6l-4.6 4.6"],
  warning: ["M7 .6l6.8 12.4H.2z", "M7 5.2v3.2m0 2.3v.1"],
};

/** Each severity has a shape of its own, for those who cannot tell the colours apart. */
export function sign(severity) {
  const [outline, stroke] = SIGNS[severity] ?? [];
  const shapes = outline ? [svg("path", { d: outline }), svg("path", { d: stroke, class: "stroke" })] : [];
  return svg("svg", { class: `sign ${severity ?? ""}`, viewBox: "0 0 14 14", "aria-hidden": "true" }, shapes);
}
