"""empty_root.py ROOT HOST CERTIFICATE KEY

Runs ROOT/nuget-gateway with ROOT as its root, downloads a package through it, and prints the package's bytes in hex.
Both the gateway and its feed speak TLS. The feed is called HOST. If that begins with `dns.`, a name server is run too.

Run it under `unshare --map-root-user --net`, so that it has a loopback, and port 53, of its own.
"""

import socket
import ssl
import struct
import sys
import threading
import urllib.request
from pathlib import Path

from small_feed import small_feed
from support import run, running

HEADER_SIZE = 12
TYPE_A = b"\x00\x01"


def answer_names(server: socket.socket) -> None:
    """Every name has the address 127.0.0.1, and no record of another type."""
    while True:
        query, asker = server.recvfrom(512)
        name_end = query.index(0, HEADER_SIZE) + 1
        question = query[HEADER_SIZE : name_end + 4]
        records = []
        if query[name_end : name_end + 2] == TYPE_A:
            records.append(struct.pack(">HHHIH4B", 0xC000 | HEADER_SIZE, 1, 1, 60, 4, 127, 0, 0, 1))
        header = query[:2] + struct.pack(">5H", 0x8180, 1, len(records), 0, 0)
        server.sendto(header + question + b"".join(records), asker)


def main(root: str, host: str, certificate: str, key: str) -> None:
    run("ip", "link", "set", "lo", "up")
    if host.startswith("dns."):
        name_server = socket.socket(type=socket.SOCK_DGRAM)
        name_server.bind(("127.0.0.1", 53))
        threading.Thread(target=answer_names, args=[name_server], daemon=True).start()
    feed_tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    feed_tls.load_cert_chain(certificate, key)

    # With no HOME, the gateway looks its user up.
    start = ["env", "-u", "HOME", "unshare", f"--root={root}", "/nuget-gateway"]
    settings = {"NUGET_GATEWAY__SERVER__TLS__CERT": "/tls.crt", "NUGET_GATEWAY__SERVER__TLS__KEY": "/tls.key"}
    with small_feed(host, feed_tls) as feed, running(*start, "--upstream", feed, cwd=Path(root), **settings) as gateway:
        assert gateway.stdout and gateway.stdout.readline(), f"it ended with {gateway.wait()}"
        trust = ssl.create_default_context(cafile=certificate)
        with urllib.request.urlopen("https://127.0.0.1:8080/v1/contoso.json/1.0.0/nupkg", context=trust) as reply:
            print(reply.read().hex())


if __name__ == "__main__":
    main(*sys.argv[1:])
