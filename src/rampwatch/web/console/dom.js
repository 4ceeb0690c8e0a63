// Builds the page from nodes. Text only ever becomes a text node, so no name or message can turn into markup.

export const byId = (id) => document.getElementById(id);

const isPresent = (part) => part !== null && part !== undefined && part !== false;
const flatten = (children) => children.flat(Infinity).filter(isPresent);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[name] = value;
    else if (isPresent(value)) setAttribute(element, name, value);
  }
  element.append(...flatten(children));
  return element;
}

function setAttribute(element, name, value) {
  // The content security policy allows styles only through the object model.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Show `text` in the element, or hide it if there is none. */
export function say(id, text) {
  const element = byId(id);
  element.hidden = !text;
  if (element.textContent !== (text || "")) element.textContent = text || "";
}

/** Give `parent` these children, changing only what differs. A refresh then costs no focus, selection or click. */
export function render(parent, ...children) {
  const wanted = flatten(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = new Map([...parent.childNodes].map((node, at) => [identity(node, at), node]));
  const nodes = wanted.map((node, at) => {
    const kept = old.get(identity(node, at));
    old.delete(identity(node, at));
    return kept ? update(kept, node) : node;
  });
  for (const node of old.values()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** Rows that may move carry a `data-key`. Other nodes are known by their position. */
const identity = (node, at) => `${node.nodeName} ${node.dataset?.key ?? at}`;

function update(kept, node) {
  if (node instanceof Text) {
    if (kept.data !== node.data) kept.data = node.data;
    return kept;
  }
  for (const name of kept.getAttributeNames()) if (!node.hasAttribute(name)) kept.removeAttribute(name);
  for (const { name, value } of node.attributes) if (kept.getAttribute(name) !== value) setAttribute(kept, name, value);
  kept.onclick = node.onclick;
  render(kept, [...node.childNodes]);
  return kept;
}

const SIGNS = {
  critical: ["M4.1 .5h5.8l3.6 3.6v5.8l-3.6 3.6H4.1L.5 9.9V4.1z", "M4.7 4.7l4.6 4.6m0-4.6l-4.6 4.6"],
  warning: ["M7 .6l6.8 12.4H.2z", "M7 5.2v3.2m0 2.3v.1"],
};

/** Each severity has a shape of its own, for those who cannot tell the colours apart. */
export function sign(severity) {
  if (!severity) return null;
  const [outline, stroke] = SIGNS[severity];
  return svg(
    "svg",
    { class: `sign ${severity}`, viewBox: "0 0 14 14", role: "img", "aria-label": severity },
    svg("path", { d: outline }),
    svg("path", { d: stroke, class: "stroke" }),
  );
}

/** The same shape for a canvas, in a square of 14. */
export const signOutline = (severity) => new Path2D(SIGNS[severity][0]);

export const button = (label, onclick, attributes) => html("button", { type: "button", onclick, ...attributes }, label);

export const emptyNote = (...text) => html("p", { class: "empty" }, text);

export const heading = (title, remark) => html("h3", {}, title, remark && html("small", {}, remark));

export function meter(share) {
  const width = Math.max(0, Math.min(1, share || 0)) * 100;
  return html(
    "span",
    { class: "meter", "aria-hidden": "true" },
    html("span", { style: `width: ${width.toFixed(0)}%` }),
  );
}

export const table = (headers, rows) =>
  html(
    "div",
    { class: "table" },
    html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          headers.map((header) => html("th", {}, header)),
        ),
      ),
      html(
        "tbody",
        {},
        rows.map((cells) =>
          html(
            "tr",
            {},
            cells.map((cell) => html("td", {}, cell)),
          ),
        ),
      ),
    ),
  );
