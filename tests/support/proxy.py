"""A proxy on loopback that passes requests to a real server, unless a test steps in."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


@contextmanager
def proxy(target, step_in):
    """`step_in(method, path)` may take its time, and may return a status to answer with."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if status := step_in(self.command, self.path):
                reply = httpx.Response(status, text="Slow down")
            else:
                kind = {"Content-Type": self.headers.get("Content-Type", "text/plain")}
                reply = client.request(self.command, self.path, content=body, headers=kind)
            with suppress(OSError):
                self.send_response(reply.status_code)
                self.send_header("Content-Length", str(len(reply.content)))
                self.end_headers()
                self.wfile.write(reply.content)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

        def log_message(self, *_):
            pass

    with (
        httpx.Client(base_url=target, timeout=120, trust_env=False) as client,
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
