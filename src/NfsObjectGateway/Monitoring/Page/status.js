// Everything from the gateway goes into the page as text nodes, because clients choose their own names.
"use strict";

const WINDOW_SECONDS = 60;
const MAX_CLIENTS = 200;
const MAX_BUSY = 10;
const LAGGING_SECONDS = 60;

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

function draw(id, samples, names, least, format) {
  const figure = byId(id);
  const now = samples.at(-1);
  const top = Math.max(least, ...samples.flatMap(sample => names.map(name => sample[name])));
  figure.querySelector(".scale").textContent = format(top);
  ["first", "second"].forEach((series, index) => {
    const name = names[index];
    const x = sample => Math.max(WINDOW_SECONDS - (now.at - sample.at), 0);
    const points = samples.map(sample => `${x(sample).toFixed(2)},${(100 * (1 - sample[name] / top)).toFixed(1)}`);
    figure.querySelector(`polyline.${series}`).setAttribute("points", points.join(" "));
    figure.querySelector(`span.${series}`).textContent = `${name} ${now ? format(now[name]) : "…"}`;
  });
}

// The first columns hold text, and the rest figures.
function showTable(id, headings, textColumns, rows) {
  const cells = (tag, values) => element("tr", ...values.map((value, column) => {
    const cell = element(tag, value);
    if (column < textColumns) cell.className = "text";
    else cell.dataset.label = headings[column];
    return cell;
  }));
  const parts = [element("thead", cells("th", headings)), element("tbody", ...rows.map(row => cells("td", row)))];
  fill(id, ...(rows.length ? parts : []));
}

function showClients(clients) {
  const headings = ["Address", "Name", "NFS", "Connections", "Opens", "Locks", "Delegations"];
  showTable("clients", headings, 2, clients.slice(0, MAX_CLIENTS).map(client => [
    client.address + (client.silent ? " (silent)" : ""),
    client.name, client.version, client.connections, client.opens, client.locks, client.delegations,
  ]));
  const hidden = clients.length - MAX_CLIENTS;
  fill("more", ...(hidden > 0 ? [`${hidden} more are in status.json.`] : clients.length ? [] : ["None."]));
}

function showLoad(top) {
  const span = `the last ${Math.round(top.seconds)} s`;
  fill("load-note", top.clients.length ? `The busiest, for each second of ${span}.` : `No call in ${span}.`);
  for (const [kind, title] of [["clients", "Client"], ["exports", "Export"], ["files", "File"]]) {
    showTable(`load-${kind}`, [title, "Calls", "Errors", "Read", "Written"], 1, top[kind].slice(0, MAX_BUSY).map(
      row => [row.name, row.calls, row.errors, size(row.readBytes), size(row.writtenBytes)]));
  }
}

function describeBill(bill) {
  const dollars = amount => amount.toLocaleString("en", { style: "currency", currency: "USD" });
  return `About ${dollars(bill.total)} a month: ${dollars(bill.storage)} for storage, and `
    + `${dollars(bill.puts + bill.gets)} for requests at the rate of the last ${duration(Math.ceil(bill.seconds))}.`;
}

function show(status, top, history) {
  const lag = Math.max(status.pendingAgeSeconds, status.replicaLagSeconds);
  const bad = status.state === "fenced" || status.problems.length || lag > LAGGING_SECONDS;
  showVerdict(bad ? "bad" : status.safe || status.keepingUp ? "good" : "warn", status.summary, status.problems);
  fill("store", status.storeKind === "bucket" ? status.store : `${status.storeKind} ${status.store}`);
  fill("version", `version ${status.version}`);
  fill("facts", ...Object.entries({
    "State": status.state + (status.inGrace ? " (grace period)" : ""),
    "Durability": status.durability,
    "Files": status.files.toLocaleString("en"),
    "File data": size(status.liveBytes),
    [`In the ${status.storeKind}`]: size(status.storedBytes),
    "Cache": `${size(status.cacheBytes)} of ${size(status.cacheLimitBytes)}`,
    "Running": duration(Math.ceil(status.uptimeSeconds)),
  }).map(([name, value]) => element("div", element("dt", name), element("dd", value))));
  fill("mounts", ...status.mountCommands.map(command => element("code", command)));
  showClients(status.clients);
  fill("bill", ...(status.monthlyBill ? [describeBill(status.monthlyBill)] : []));
  showLoad(top);
  draw("throughput", history, ["read", "write"], 1024, bytes => `${size(bytes)}/s`);
  draw("latency", history, ["calls", "commits"], 0.001, duration);
}

async function refresh() {
  try {
    const load = async name => (await fetch(name, { signal: AbortSignal.timeout(10_000) })).json();
    show(...await Promise.all(["status.json", "top.json", "history.json"].map(load)));
  } catch {
    showVerdict("bad", "No answer: the gateway is down or out of reach.", []);
  }
  setTimeout(refresh, 1000);
}

refresh();
