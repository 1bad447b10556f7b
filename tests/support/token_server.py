"""An OAuth 2 token server on loopback, over TLS. It signs real JWTs, which a broker checks against its keys."""

import base64
import json
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

CLIENT, SECRET = "lease stream", "s3cret:of+the/test%"


def encoded(data):
    return base64.urlsafe_b64encode(data if isinstance(data, bytes) else json.dumps(data).encode()).decode().rstrip("=")


class TokenServer(ThreadingHTTPServer):
    """A token's audience is the scope that was asked for."""

    def __init__(self, certificate):
        super().__init__(("127.0.0.1", 0), Handler)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate / "both.pem")
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url, self.key = f"https://127.0.0.1:{self.server_port}/token", certificate / "key.pem"
        self.life_s, self.down, self.issued = 3600, False, 0
        modulus = bytes.fromhex(self._openssl("rsa", "-in", self.key, "-noout", "-modulus").decode().split("=")[1])
        self.keys = certificate / "jwks.json"
        self.keys.write_text(json.dumps({"keys": [{"kty": "RSA", "kid": "1", "n": encoded(modulus), "e": "AQAB"}]}))
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def _openssl(self, *arguments, **options):
        return subprocess.run(["openssl", *arguments], check=True, capture_output=True, **options).stdout

    def answer(self, path, authorization, form):
        credentials = base64.b64decode(authorization.removeprefix("Basic ")).decode().split(":")
        if self.down or path != "/token":
            return 503 if self.down else 200, {}
        if list(map(unquote_plus, credentials)) != [CLIENT, SECRET] or form["grant_type"] != ["client_credentials"]:
            return 401, {"error": "invalid_client", "error_description": f"not {credentials}"}
        now = int(time.time())
        claims = {"sub": CLIENT, "aud": form.get("scope", ["none"]), "iat": now, "exp": now + self.life_s + 1}
        text = f"{encoded({'alg': 'RS256', 'kid': '1'})}.{encoded(claims)}"
        signature = self._openssl("dgst", "-sha256", "-sign", self.key, input=text.encode())
        self.issued += 1
        return 200, {"access_token": f"{text}.{encoded(signature)}", "token_type": "Bearer", "expires_in": self.life_s}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, answer = self.server.answer(self.path, self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Content-Length", len(body := json.dumps(answer).encode()))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
