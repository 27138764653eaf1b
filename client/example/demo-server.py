#!/usr/bin/python3
"""demo-server.py PORT: a small HTTP server on loopback, for `mbctl exec` to run.

It answers with $GREETING. It dies if $WORKERS is over 100, and answers 500 once it has run for
$FAIL_AFTER seconds, unless that is 0. demo-server.yaml has these settings.
"""

import os
import socket
import sys
import time

workers = int(os.environ["WORKERS"])
if workers > 100:
    sys.exit(f"cannot start {workers} workers")
fail_after = float(os.environ["FAIL_AFTER"])
server = socket.create_server(("127.0.0.1", int(sys.argv[1])))
began = time.monotonic()
while True:
    with server.accept()[0] as client:
        is_broken = 0 < fail_after < time.monotonic() - began
        status, text = (500, "out of memory") if is_broken else (200, os.environ["GREETING"])
        try:
            with client.makefile("rb") as request:
                while request.readline().strip():
                    pass
            client.sendall(f"HTTP/1.0 {status} \r\n\r\n{text}\n".encode())
        except ConnectionError:
            pass
