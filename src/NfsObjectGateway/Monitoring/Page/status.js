// Everything from the gateway goes into the page as text nodes, because clients choose their own names.
"use strict";

const WINDOW_SECONDS = 60;
const MAX_CLIENTS = 200;
const LAGGING_SECONDS = 60;

let previous = null;
let samples = [];

const byId = id => document.getElementById(id);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// Leaves the page alone when nothing changed, so that a selection survives.
function fill(id, ...children) {
  const fresh = byId(id).cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(byId(id))) byId(id).replaceWith(fresh);
}

function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  return `${+(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

function duration(seconds) {
  if (seconds < 1) return `${+(seconds * 1000).toPrecision(3)} ms`;
  if (seconds < 120) return `${+seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function showVerdict(mood, summary, problems) {
  byId("verdict").className = mood;
  fill("summary", summary);
  fill("problems", ...problems.map(problem => element("li", problem)));
  document.title = `${summary.split(":")[0]} · nfs-gateway`;
}

function record(status) {
  const seconds = previous ? status.uptimeSeconds - previous.uptimeSeconds : 0;
  if (seconds > 0) {
    const gain = name => status.totals[name] - previous.totals[name];
    samples.push({
      at: status.uptimeSeconds,
      read: gain("readBytes") / seconds,
      write: gain("writtenBytes") / seconds,
      calls: gain("calls") && gain("callSeconds") / gain("calls"),
      commits: gain("commits") && gain("commitSeconds") / gain("commits"),
    });
  }
  samples = seconds < 0 ? [] : samples.filter(sample => sample.at >= status.uptimeSeconds - WINDOW_SECONDS);
  previous = status;
}

function draw(id, names, least, format) {
  const figure = byId(id);
  const top = Math.max(least, ...samples.flatMap(sample => names.map(name => sample[name])));
  figure.querySelector(".scale").textContent = format(top);
  ["first", "second"].forEach((series, index) => {
    const name = names[index];
    const x = sample => WINDOW_SECONDS - (previous.uptimeSeconds - sample.at);
    const points = samples.map(sample => `${x(sample).toFixed(2)},${(100 - 100 * sample[name] / top).toFixed(1)}`);
    figure.querySelector(`polyline.${series}`).setAttribute("points", points.join(" "));
    figure.querySelector(`span.${series}`).textContent = `${name} ${format(samples.at(-1)?.[name] ?? 0)}`;
  });
}

function showClients(clients) {
  fill("clients", ...clients.slice(0, MAX_CLIENTS).map(client => element("tr", ...[
    client.address + (client.silent ? " (silent)" : ""),
    client.name, client.version, client.connections, client.opens, client.locks, client.delegations,
  ].map(value => element("td", value)))));
  const hidden = clients.length - MAX_CLIENTS;
  fill("more", ...(hidden > 0 ? [`${hidden} more are in status.json.`] : clients.length ? [] : ["None."]));
}

function show(status) {
  const lag = Math.max(status.pendingAgeSeconds, status.replicaLagSeconds);
  const bad = status.state === "fenced" || status.problems.length || lag > LAGGING_SECONDS;
  showVerdict(bad ? "bad" : status.safe ? "good" : "warn", status.summary, status.problems);
  fill("store", status.store);
  fill("version", `version ${status.version}`);
  fill("facts", ...Object.entries({
    "State": status.state + (status.inGrace ? " (grace period)" : ""),
    "Durability": status.durability,
    "Files": status.files.toLocaleString("en"),
    "File data": size(status.liveBytes),
    "In the bucket": size(status.storedBytes),
    "Cache": `${size(status.cacheBytes)} of ${size(status.cacheLimitBytes)}`,
    "Running": duration(Math.ceil(status.uptimeSeconds)),
  }).map(([name, value]) => element("div", element("dt", name), element("dd", value))));
  fill("mounts", ...status.mountCommands.map(command => element("code", command)));
  showClients(status.clients);
  record(status);
  draw("throughput", ["read", "write"], 1024, bytes => `${size(bytes)}/s`);
  draw("latency", ["calls", "commits"], 0.001, duration);
}

async function refresh() {
  try {
    const response = await fetch("status.json", { signal: AbortSignal.timeout(10_000) });
    show(await response.json());
  } catch {
    showVerdict("bad", "No answer: the gateway is down or out of reach.", []);
  }
  setTimeout(refresh, 1000);
}

refresh();
