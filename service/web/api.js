// Calls to the service. URLs are relative, so that the page works behind a proxy's prefix.

import { $ } from "./dom.js";

export class Refusal extends Error {
  constructor(detail, status) {
    super(detail.map((fault) => fault.msg).join("; "));
    Object.assign(this, { detail, status });
  }
}

export async function call(path, { headers = {}, ...options } = {}) {
  const key = $("#key").value.trim();
  if (key) headers.Authorization = `Bearer ${key}`;
  const response = await fetch(path, { headers, ...options });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  const strange = [{ loc: [], msg: `the service answered with status ${response.status}` }];
  throw new Refusal(Array.isArray(detail) ? detail : strange, response.status);
}

export async function post(path, request, signal, onProgress) {
  const headers = { "Content-Type": "application/json", Accept: "application/x-ndjson" };
  if (!onProgress) delete headers.Accept;
  const body = JSON.stringify(request);
  return lastLine(await call(path, { method: "POST", body, headers, signal }), onProgress);
}

/** The last line is the result; `onProgress` gets those before it. */
export async function lastLine(response, onProgress) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let pending = "", done = false, value; !done; ) {
    ({ done, value = "\n" } = await reader.read());
    const lines = value.split("\n");
    lines[0] = pending + lines[0];
    pending = lines.pop();
    for (const line of lines.filter(Boolean).map((text) => JSON.parse(text))) {
      if (line.detail) throw new Refusal(line.detail, 422);
      if (!line.progress) return line;
      onProgress(line.progress);
    }
  }
  throw new Error("the reply was cut short");
}

export function explained(error) {
  if (error.status === 401) return "This service needs a valid API key. Enter it at the top.";
  return error instanceof Refusal ? error.message : `No answer from the service (${error.message}).`;
}
