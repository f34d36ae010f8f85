"""ClickHouse's own engine, from chdb, behind the part of its HTTP interface that queries use."""

import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from chdb.session import Session

session, turn = Session(), threading.Lock()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def body(self):
        if "content-length" in self.headers:
            return self.rfile.read(int(self.headers["content-length"]))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def do_POST(self):
        sql = self.body().decode().removesuffix("FORMAT TabSeparated")
        try:
            with turn:
                status, reply = 200, session.query(sql, "TabSeparated").bytes()
        except Exception as error:
            status, reply = 500, str(error).encode()
        self.send_response(status)
        self.send_header("content-length", len(reply))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
