// The study in progress. `base` is its text as last opened or typed, and `form` holds the changes
// to it. The service writes the one into the other, giving `text`: nothing here reads or writes YAML.

import { ask } from "../lib/api.js";
import { shelve, unshelve } from "./shelf.js";

const KEY = "study in progress";
const PAUSE_MS = 120;
export const lastPart = (path) => path.split("/").at(-1);

/** The request for `text`, which may be a file's bytes. Unlike formData, it never asks a question. */
export function drafted({ text, fileName, example, files, form }) {
  const body = new FormData();
  body.append("study", new Blob([text]), fileName ?? "study.yaml");
  if (example) body.append("example", example.name);
  for (const file of files) body.append("files", file);
  if (form) body.append("form", new Blob([JSON.stringify(form)]));
  return ask("/form", { body });
}

class Draft {
  /** What a reload must bring back: base, form, text, tab, example, fileName, edited and the like. */
  work = null;
  files = [];
  /** The service's answer to the work as it is now; null while that is awaited. */
  answer = null;
  /** The view's: onanswer(answer, the rows of inputs that it is about), and onfailure(error). */
  listener = {};
  #version = 0;
  #timer;
  #asking;
  #released = new Set();
  #aside = [];
  #shelving = Promise.resolve();

  async restore() {
    if (this.work) return;
    const work = JSON.parse(sessionStorage.getItem(KEY));
    this.files = await unshelve(work?.shelf);
    this.work = work;
  }

  replace(work, files, answer) {
    this.work = { shelf: this.work?.shelf, ...work };
    this.#aside = [];
    this.setFiles(files);
    this.answer = answer;
  }

  keep() {
    try {
      sessionStorage.setItem(KEY, JSON.stringify(this.work));
    } catch {
      // An older draft must not come back as if it were this one.
      sessionStorage.removeItem(KEY);
      this.listener.onfailure?.(new Error("this study is too large for the browser to keep. Save it before you reload."));
    }
  }

  changed({ edited = true } = {}) {
    this.work.edited ||= edited;
    this.#version++;
    this.answer = null;
    this.keep();
    this.listener.onchange?.();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.settled().catch((error) => this.listener.onfailure?.(error)), PAUSE_MS);
  }

  /** The text was typed, so the form must be read from it again. */
  typed(text) {
    Object.assign(this.work, { base: text, text, form: null, byModel: {}, starter: false });
    this.changed();
  }

  setFiles(files) {
    this.files = files;
    this.#shelving = this.#shelving
      .then(() => shelve(files, this.work.shelf))
      .then((key) => ((this.work.shelf = key), this.keep()))
      .catch(() => {});
    this.changed({ edited: false });
  }

  /** Each takes the place of any file of its name. */
  addFiles(added) {
    const names = added.map(({ name }) => name);
    const stays = ({ name }) => !names.includes(lastPart(name));
    this.work.edited = true;
    this.#aside = this.#aside.filter(stays);
    this.setFiles([...this.files.filter(stays), ...added]);
  }

  /** An input no longer uses this file, which goes too unless the study names it elsewhere. */
  release(path) {
    if (path) this.#released.add(lastPart(path));
  }

  /** The answer, once it is about the work as it stands. One request is under way at a time. */
  async settled() {
    while (!this.answer) await (this.#asking ??= this.#ask().finally(() => (this.#asking = null)));
    return this.answer;
  }

  async #ask() {
    await this.#shelving;
    const [version, { base, form, text, tab }] = [this.#version, this.work];
    const rows = tab === "form" && [...form.inputs];
    const sent = rows ? { text: base, form } : { text, form: null };
    const answer = await drafted({ ...this.work, ...sent, files: this.files }).catch((error) => {
      if (version === this.#version) throw error;
    });
    if (!answer) return;
    if (version !== this.#version) return rows && this.listener.onpreviews?.(answer, rows);
    this.answer = answer;
    this.work.form ??= answer.form;
    if (rows) this.work.text = answer.study;
    this.keep();
    if (!this.#sortFiles()) this.listener.onanswer?.(answer);
  }

  /** Set aside the released files that the study does not name, and bring back those it names again. */
  #sortFiles() {
    const isNamed = ({ name }) => this.answer.study.includes(lastPart(name));
    const unused = this.files.filter((file) => this.#released.has(lastPart(file.name)) && !isNamed(file));
    const wanted = this.#aside.filter(isNamed);
    this.#released.clear();
    if (!unused.length && !wanted.length) return false;
    this.#aside = [...this.#aside.filter((file) => !isNamed(file)), ...unused];
    this.setFiles([...this.files.filter((file) => !unused.includes(file)), ...wanted]);
    return true;
  }
}

/** It outlives the view, so that a visit to another one loses nothing. */
export const draft = new Draft();
