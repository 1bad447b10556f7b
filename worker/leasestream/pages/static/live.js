// Keeps a live page current, but not while it is being read closely.
"use strict";

const REFRESH_MS = 10_000;
let shown;

function isInUse() {
  const main = document.querySelector("main");
  const hasFocus = main.contains(document.activeElement) && document.activeElement !== main;
  return document.hidden || !document.querySelector("#live").checked || hasFocus || String(getSelection()) || main.querySelector(".plot:hover, [data-zoomed], details[open]");
}

async function refresh() {
  if (isInUse()) return;
  const answer = await fetch(location.origin + location.pathname + location.search).catch(() => null);
  document.querySelector("#away").hidden = Boolean(answer?.ok);
  const html = answer?.ok && (await answer.text());
  if (!html || html === shown || isInUse()) return;
  const main = document.querySelector("main"), fresh = new DOMParser().parseFromString((shown = html), "text/html").querySelector("main");
  main.style.minHeight = `${main.offsetHeight}px`; // or the page would jump while the charts are drawn
  main.querySelectorAll("[data-drawn] .plot").forEach((plot) => Plotly.purge(plot));
  main.replaceChildren(...fresh.children);
  if (main.querySelector(".chart")) await drawAll();
  main.style.minHeight = "";
}

setInterval(refresh, REFRESH_MS);
