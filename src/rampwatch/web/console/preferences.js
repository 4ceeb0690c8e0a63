// What this browser remembers. Where storage is turned off, it lasts until the page is closed.

const values = new Map();

export function recall(name) {
  try {
    return values.get(name) ?? localStorage.getItem(`rampwatch.${name}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(name, value) {
  values.set(name, value);
  try {
    localStorage.setItem(`rampwatch.${name}`, value);
  } catch {
    // It is still in `values`.
  }
}
