// Questions to the service that the user may overtake.

/**
 * A function that asks for `work` to be done, and resolves when none is left. One runs at a time, so
 * answers cannot arrive out of order; whatever is asked meanwhile becomes one more run. `work` gets a
 * function that tells whether it has been overtaken. `element` is marked busy until the end.
 */
export function oneAtATime(element, work) {
  let [running, wanted] = [null, false];
  async function drain() {
    element.ariaBusy = "true";
    try {
      while (wanted) {
        wanted = false;
        await work(() => wanted);
      }
    } finally {
      running = element.ariaBusy = null;
    }
  }
  function request() {
    wanted = true;
    return (running ??= drain());
  }
  return Object.assign(request, { settled: () => running });
}
