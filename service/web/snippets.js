// The request as code. The key itself is never put in it.

const base = () => new URL(".", location.href).href.replace(/\/$/, "");

export function curl(request, keyed) {
  const key = keyed ? ` -H "Authorization: Bearer $PATHPRICE_API_KEY"` : "";
  const body = JSON.stringify(request, null, 1).replaceAll("'", "'\\''");
  return `curl -s ${base()}/v1/price -H 'Content-Type: application/json'${key} -d '${body}'\n`;
}

function literal(value) {
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (value && typeof value === "object") return `{${pairs(value).join(", ")}}`;
  return typeof value === "string" ? JSON.stringify(value) : ({ true: "True", false: "False", null: "None" }[value] ?? value);
}

const pairs = (object) => Object.entries(object).map(([name, value]) => `${literal(name)}: ${literal(value)}`);

export function python(request, keyed) {
  const key = keyed ? `, api_key=os.environ["PATHPRICE_API_KEY"]` : "";
  return [
    ...(keyed ? ["import os"] : []),
    "import pathprice\n",
    `client = pathprice.Client("${base()}"${key})`,
    "result = client.price({",
    ...pairs(request).map((pair) => `    ${pair},`),
    "})",
    "print(result)\n",
  ].join("\n");
}
