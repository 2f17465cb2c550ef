// Pages describe what they show, and this changes only what differs. So focus,
// selection and scrolling outlast each update. Text never becomes markup.

const SVG = "http://www.w3.org/2000/svg";
// These are what a person can change, so they are compared with the element itself.
const LIVE = new Set(["value", "checked"]);

let draw = () => {};
let due = false;
let findFocus = null;

// h("td.count.muted", {title: "…"}, children…) describes an element. The attributes may be left out.
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const given = rest[0]?.constructor === Object ? rest.shift() : {};
  const props = { ...given, class: [...classes, given.class].filter(Boolean).join(" ") || null };
  const children = rest.flat(Infinity).map((child) => (child instanceof Shape ? child : textOf(child)));
  return new Shape(tag, props, children);
}

const textOf = (child) => new Shape("#text", {}, [], child === false || child == null ? "" : String(child));

class Shape {
  constructor(tag, props, children, text) {
    Object.assign(this, { tag, props, children, text, node: null });
  }
}

export function mount(root, view) {
  let shown = [];
  draw = () => {
    const next = h("div", view()).children;
    patchChildren(root, shown, next);
    shown = next;
  };
  draw();
}

export function redraw() {
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    draw();
    findFocus?.()?.focus();
    findFocus = null;
  });
}

// focusOnceDrawn moves the focus along with the next drawing. A timer could come after a person has begun to type elsewhere.
export function focusOnceDrawn(selector, within = document) {
  findFocus = () => within.querySelector(selector);
  redraw();
}

function patchChildren(parent, old, next) {
  const identity = (shape, at) => `${shape.tag} ${shape.props.key === undefined ? at : `=${shape.props.key}`}`;
  const unclaimed = new Map(old.map((shape, at) => [identity(shape, at), shape]));
  const matches = next.map((shape, at) => {
    const match = unclaimed.get(identity(shape, at));
    unclaimed.delete(identity(shape, at));
    return match;
  });
  // Removing first spares the others a move, which would cost them their focus.
  const kept = new Set(matches);
  for (const shape of old) if (!kept.has(shape)) shape.node.remove();
  let cursor = parent.firstChild;
  next.forEach((shape, at) => {
    patch(parent, matches[at], shape);
    if (shape.node === cursor) cursor = cursor.nextSibling;
    else parent.insertBefore(shape.node, cursor);
  });
}

function patch(parent, old, shape) {
  if (shape.tag === "#text") {
    shape.node = old?.node ?? document.createTextNode(shape.text);
    if (old && old.text !== shape.text) rewrite(shape.node, old.text, shape.text);
    return;
  }
  const drawing = shape.tag === "svg" || parent.namespaceURI === SVG;
  shape.node = old?.node ?? (drawing ? document.createElementNS(SVG, shape.tag) : document.createElement(shape.tag));
  patchChildren(shape.node, old?.children ?? [], shape.children);
  for (const name of new Set([...Object.keys(old?.props ?? {}), ...Object.keys(shape.props)])) {
    if (LIVE.has(name) || old?.props[name] !== shape.props[name]) setProp(shape.node, name, shape.props[name]);
  }
}

// Text that only grows, as a log does, keeps what is selected in it.
function rewrite(node, old, text) {
  if (text.startsWith(old)) node.appendData(text.slice(old.length));
  else node.data = text;
}

function setProp(node, name, value) {
  if (name === "key") return;
  if (name === "drawn") queueMicrotask(() => value?.(node));
  else if (name === "style") Object.entries(value).forEach(([key, text]) => (key.startsWith("--") ? node.style.setProperty(key, text) : (node.style[key] = text)));
  else if (name.startsWith("on")) node[name] = value && ((event) => handle(value, event));
  else if (LIVE.has(name) && node.matches("input, select, textarea")) {
    if (node[name] !== value) node[name] = value ?? "";
  } else if (value === false || value == null) node.removeAttribute(name);
  else node.setAttribute(name, value === true ? "" : value);
}

function handle(listener, event) {
  listener(event)?.finally?.(redraw);
  redraw();
}
