// Keeps a draft's data files across a reload. They are too large for sessionStorage.

// A closed tab cannot tidy up after itself.
const KEPT_MS = 7 * 24 * 3600 * 1000;

const done = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

async function shelf() {
  const opening = indexedDB.open("study files", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore("files");
  return (await done(opening)).transaction("files", "readwrite").objectStore("files");
}

/** Store the files in place of those under `old`. Resolves to their key once they are safe. */
export async function shelve(files, old) {
  const store = await shelf();
  const key = [Date.now(), Math.random()];
  store.delete(IDBKeyRange.upperBound([Date.now() - KEPT_MS]));
  if (old) store.delete(old);
  if (files.length) store.put(files.map((file) => new File([file], file.name)), key);
  await new Promise((resolve, reject) => Object.assign(store.transaction, { oncomplete: resolve, onabort: reject }));
  return key;
}

/** None if they are gone: the study's check then names each file that it lacks. */
export async function unshelve(key) {
  try {
    return (key && (await done((await shelf()).get(key)))) || [];
  } catch {
    return [];
  }
}
