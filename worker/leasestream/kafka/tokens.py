"""Bearer tokens for SASL OAUTHBEARER: from an OAuth 2 token server, or signed for Amazon MSK."""

import asyncio
import base64
import functools
import http.client
import json
import logging
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from leasestream.contract.errors import LeasestreamError, quoted

from .settings import Kafka

log = logging.getLogger(__name__)
_PATIENCE_S = 5
_RENEW_AT = 0.75  # of a token's life
_RETRY_S = 1


class NoToken(KafkaConnectionError):  # type: ignore[misc]
    """To aiokafka this is a connection that failed, so it tries again later."""


class _Token(msgspec.Struct):
    access_token: str
    expires_in: float = 60  # seconds; a server need not say


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token serves every connection and thread. If it cannot be renewed, it is used until it expires."""

    def __init__(self, fetch: Callable[[], _Token], extensions: dict[str, str]):
        self._fetch, self._extensions, self._lock = fetch, extensions, threading.Lock()
        self._value, self._failure, self._renew_at, self._expires_at = "", "", 0.0, 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _current(self) -> str:
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    token = self._fetch()
                    self._value, self._expires_at = token.access_token, now + token.expires_in
                    self._failure, self._renew_at = "", now + token.expires_in * _RENEW_AT
                except NoToken as error:
                    if self._failure != error.args[0] and self._value:  # aiokafka would keep the cause to itself
                        log.warning("the Kafka token cannot be renewed: %s", error.args[0])
                    self._failure, self._renew_at = error.args[0], time.time() + _RETRY_S
            if self._failure and time.time() >= self._expires_at:
                raise NoToken(self._failure)
            return self._value


@functools.cache
def tokens_for(kafka: Kafka) -> Tokens:
    fetch = _msk_signer(kafka) if kafka.sasl_mechanism == "AWS_MSK_IAM" else _token_server(kafka)
    return Tokens(fetch, kafka.sasl_extensions())


def _token_server(kafka: Kafka) -> Callable[[], _Token]:
    """The client credentials grant of RFC 6749, section 4.4."""
    url, context = kafka.oauth_token_url or "", ssl.create_default_context()
    if kafka.ca_file:
        context.load_verify_locations(kafka.ca_file)
    opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=context))
    form = {"grant_type": "client_credentials"} | ({"scope": kafka.oauth_scope} if kafka.oauth_scope else {})
    secret = base64.b64encode(f"{quote_plus(kafka.username or '')}:{quote_plus(kafka.password or '')}".encode())
    server = f"the token server at {urlsplit(url).netloc}"

    def fetch() -> _Token:
        request = urllib.request.Request(url, urlencode(form).encode(), {"Accept": "application/json"})
        request.add_unredirected_header("Authorization", f"Basic {secret.decode()}")
        try:
            with opener.open(request, timeout=_PATIENCE_S) as answer:
                return msgspec.json.decode(answer.read(), type=_Token, strict=False)
        except urllib.error.HTTPError as error:
            raise NoToken(f"{server} answered {_refusal(error)}") from None
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            flag = "--kafka-ca-file" if isinstance(cause, ssl.SSLCertVerificationError) else "--kafka-oauth-token-url"
            raise NoToken(f"{server} cannot be reached ({cause}): check {flag}") from None
        except msgspec.DecodeError:
            raise NoToken(f"{server} sent no access_token: check --kafka-oauth-token-url") from None

    return fetch


def _refusal(answer: urllib.error.HTTPError) -> str:
    """Only the code is shown: a description may quote the secret."""
    try:
        code = quoted(json.load(answer)["error"])
    except (ValueError, LookupError, TypeError, OSError, http.client.HTTPException):
        code = answer.reason
    flags = "--kafka-username, --kafka-password and --kafka-oauth-scope"
    return f"{answer.code} {code}: check {flags if answer.code in (400, 401, 403) else '--kafka-oauth-token-url'}"


def _msk_signer(kafka: Kafka) -> Callable[[], _Token]:
    """The signer finds credentials wherever the AWS SDK does."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise LeasestreamError("AWS_MSK_IAM needs Amazon's signer: in a clone, run pip install '.[msk]'") from None

    def fetch() -> _Token:
        try:
            value, expires_at_ms = generate_auth_token(kafka.msk_region())
        except (
            Exception
        ) as error:  # each source of credentials has errors of its own, and none at all is AttributeError
            cause = "none were found" if isinstance(error, AttributeError) else str(error)[:200]
            raise NoToken(f"cannot sign in with AWS credentials: {cause}") from None
        # Temporary credentials may end before the signature does, so it is not kept for long.
        return _Token(value, min(60, expires_at_ms / 1000 - time.time()))

    return fetch
