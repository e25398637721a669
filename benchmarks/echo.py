"""The load benchmark's baseline: a bare FastAPI route that echoes its JSON body."""

from typing import Any

import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.post("/v1/price")
async def echo(body: dict[str, Any]) -> dict[str, Any]:
    return body


if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=0, access_log=False, server_header=False)
