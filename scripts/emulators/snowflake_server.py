"""fakesnow's server. It answers in Arrow alone, while the Node driver is answered in JSON, so each result is rewritten."""

import base64
import json
import re
import sys

import pyarrow as pa
import uvicorn
from fakesnow.cursor import FakeSnowflakeCursor
from fakesnow.server import app
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.responses import Response


def text(value):
    if isinstance(value, float):
        # Snowflake cuts a double in JSON.
        return f"{value:.10g}"
    return None if value is None else str(int(value) if isinstance(value, bool) else value)


def rows_of(encoded):
    columns = [column.to_pylist() for column in pa.ipc.open_stream(encoded).read_all().columns] if encoded else []
    return [[text(value) for value in row] for row in zip(*columns)]


async def as_json(request, call_next):
    if request.url.path.endswith("login-request"):
        # Unlike Snowflake, it can describe a table only in a session that has a database.
        request.scope["query_string"] = b"databaseName=DB&schemaName=S"
    response = await call_next(request)
    body = b"".join([chunk async for chunk in response.body_iterator])
    if request.url.path.endswith("query-request") and (reply := json.loads(body))["success"]:
        data = reply["data"]
        rows = data["rowset"] if "rowset" in data else rows_of(base64.b64decode(data.pop("rowsetBase64")))
        data.update(queryResultFormat="json", rowset=rows, returned=len(rows), total=len(rows), version=1)
        body = json.dumps(reply)
    return Response(body, response.status_code, media_type="application/json")


def execute_with_tme(cursor, command, *rest, execute=FakeSnowflakeCursor.execute, **named):
    """fakesnow has no format models for numbers."""
    return execute(cursor, re.sub(r"TO_VARCHAR\(([^()]*), 'TME'\)", r"printf('%.16E', \1)", command), *rest, **named)


FakeSnowflakeCursor.execute = execute_with_tme
uvicorn.run(BaseHTTPMiddleware(app, as_json), host="127.0.0.1", port=int(sys.argv[1]), log_level="warning", lifespan="off")
