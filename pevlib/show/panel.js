// The front end of a panel's figure. `_Canvas` in panel.py says why its data come from two other widgets.

/** plotly.js from its source text, evaluated once for all the panels on the page. */
function loadPlotly(library) {
  const key = Symbol.for(`pevlib plotly.js ${library.get("version")}`);
  if (!globalThis[key]) {
    const parts = [library.get("source"), "\nexport default window.Plotly;"];
    const url = URL.createObjectURL(new Blob(parts, { type: "text/javascript" }));
    globalThis[key] = import(url).then((module) => module.default).finally(() => URL.revokeObjectURL(url));
    globalThis[key].catch(() => delete globalThis[key]); // so that the next panel tries again
  }
  return globalThis[key];
}

function render({ model, el, host }) {
  const notice = el.appendChild(document.createElement("p"));
  const canvas = el.appendChild(document.createElement("div"));
  const say = (text) => Object.assign(notice, { textContent: text, hidden: !text });
  const fail = (error) =>
    say(`The figure could not be drawn (${error?.message ?? error}). Reload the page and run this cell again.`);
  // anywidget has `host` from version 0.11.
  const find = (id) => (host ? host.getModel(`anywidget:${id}`) : model.widget_manager.get_model(id));

  async function start() {
    const [library, feed] = await Promise.all([find(model.get("library_id")), find(model.get("feed_id"))]);
    const plotly = await loadPlotly(library);
    const draw = async () => {
      try {
        const { data, layout } = JSON.parse(feed.get("figure"));
        canvas.style.height = `${layout.height}px`;
        await plotly.react(canvas, data, layout, { displayModeBar: false });
        say("");
      } catch (error) {
        plotly.purge(canvas); // the figure before would be taken for this one
        fail(error);
      }
    };
    // The delay keeps a quick answer from flickering.
    const stale = { opacity: 0.35, transition: "opacity 0.15s 0.2s" }, fresh = { opacity: 1, transition: "none" };
    const dim = () => Object.assign(canvas.style, feed.get("stale") ? stale : fresh);
    const resized = new ResizeObserver(() => canvas.offsetWidth && canvas.data && plotly.Plots.resize(canvas));
    feed.on("change:figure", draw);
    feed.on("change:stale", dim);
    resized.observe(canvas);
    dim();
    draw();
    return () => {
      feed.off("change:figure", draw);
      feed.off("change:stale", dim);
      resized.disconnect();
      plotly.purge(canvas);
    };
  }

  say("Loading the figure…");
  const started = start().catch((error) => void fail(error));
  return () => started.then((stop) => stop?.());
}

export default { render };
