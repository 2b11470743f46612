// Choosing files. Each is read when it is chosen, and compared with the disk before it is sent.

import { ask, refuseIfLarge, url } from "./api.js";
import { confirmed, h, messages } from "./dom.js";

/** A file as it was when it was chosen. It goes into a FormData like any File. */
class Copy extends File {
  constructor(bytes, source) {
    super([bytes], source.name, { type: source.type, lastModified: source.lastModified });
    this.source = source;
    this.readAt = new Date();
  }
}

async function read(file) {
  await refuseIfLarge(file.size, `'${file.name}'`);
  try {
    return new Copy(await file.arrayBuffer(), file);
  } catch (cause) {
    throw new Error(`'${file.name}' cannot be read. If another program holds it, close it there and choose it again.`, { cause });
  }
}

/** What has become of a copy's file, or null if it is the same. */
async function fate(copy) {
  try {
    // Some browsers refuse to read a file that has changed. Others give its new bytes.
    const [now, then] = (await Promise.all([copy.source.arrayBuffer(), copy.arrayBuffer()])).map(
      (bytes) => new Uint8Array(bytes),
    );
    return now.length === then.length && now.every((byte, place) => byte === then[place]) ? null : "changed";
  } catch (error) {
    return error.name === "NotFoundError" ? "moved or deleted" : "changed";
  }
}

const story = (copy, what) => `'${copy.name}' has been ${what} since it was read at ${copy.readAt.toLocaleTimeString()}.`;

// The user's leave to send an outdated copy ends when they turn to another window, as to edit it again.
const excused = new Set();
addEventListener("blur", () => excused.clear());

/** Throw if a chosen file differs from the disk, unless the user says that the copy will do. */
export async function requireFresh(files) {
  for (const copy of files) {
    const what = copy.source && !excused.has(copy) && (await fate(copy));
    if (!what) continue;
    const keeps = await confirmed({
      title: `A file has been ${what}`,
      text: `${story(copy, what)} The page holds the earlier contents, and cannot read the file again until you choose it again.`,
      yes: "Use the earlier contents",
      no: "Stop, and choose it again",
    });
    if (!keeps) throw new Error(`${story(copy, what)} Choose it again.`);
    excused.add(copy);
  }
}

/**
 * A FormData of `fields`, after requireFresh. A value is text, a File or a list of them; null and
 * undefined are left out.
 */
export async function formData(fields) {
  const entries = Object.entries(fields).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  await requireFresh(entries.map(([, value]) => value).filter((value) => value instanceof Copy));
  const body = new FormData();
  for (const [name, value] of entries) if (value != null) body.append(name, value);
  return body;
}

/**
 * A button that opens the file picker. `onfiles` gets a list of Files, and `onerror` what went
 * wrong in reading them or in `onfiles`. Its take(files) does the same for files from elsewhere.
 */
export function filePicker({ label, accept, multiple = false, onfiles, onerror }) {
  const input = h("input", { type: "file", accept, multiple, hidden: true });
  async function take(files) {
    try {
      if (!multiple && files.length > 1) throw new Error(`these are ${files.length} files. Choose one.`);
      const copies = [];
      for (const file of files) copies.push(await read(file));
      if (copies.length) await onfiles(copies);
    } catch (error) {
      onerror(error);
    }
  }
  input.onchange = () => {
    const files = [...input.files];
    // Otherwise the browser would say nothing when the same file is chosen again.
    input.value = "";
    take(files);
  };
  return Object.assign(h("span", h("button", { type: "button", onclick: () => input.click() }, label), input), { take });
}

/** A filePicker in an area that takes dropped files, and shows its own errors. */
export function dropZone({ label, hint, accept, multiple = false, onfiles }) {
  const said = messages();
  const picker = filePicker({
    label,
    accept,
    multiple,
    onfiles: (files) => (said.clear(), onfiles(files)),
    onerror: said.fail,
  });
  const zone = h(
    "div",
    { class: "drop" },
    picker,
    multiple ? " or drop them here" : " or drop it here",
    hint && h("p", { class: "quiet" }, hint),
    said,
  );
  zone.ondragover = () => zone.classList.add("over");
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    const { items, files } = event.dataTransfer;
    const folder = [...items].map((item) => item.webkitGetAsEntry()).find((entry) => entry?.isDirectory);
    if (folder) said.fail(new Error(`'${folder.name}' is a folder. Open it, and drop the files themselves.`));
    else if (!files.length) said.fail(new Error("that is not a file. Save it first, and drop the file."));
    else picker.take([...files]);
  };
  return zone;
}

/** A job's name, and its study and files as they were sent. A file's name is its path in the study. */
export async function submissionOf(id, signal) {
  const [job, sent] = await Promise.all([ask(url`/jobs/${id}`, { signal }), ask(url`/jobs/${id}/study`, { signal })]);
  const fetched = async (file) => new File([await ask(file.url, { signal, as: "blob" })], file.path);
  return { name: job.name, study: sent.study, files: await Promise.all(sent.files.map(fetched)) };
}
