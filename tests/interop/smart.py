"""SMART Backend Services as a client, with PyJWT."""

import time
import uuid

import httpx
import jwt
from cryptography.hazmat.primitives import serialization

ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
HTTP = httpx.Client(trust_env=False, timeout=60)


def public_pem(key):
    return key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)


def private_pem(key):
    form = serialization.PrivateFormat.PKCS8
    return key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption()).decode()


def published_keys(service):
    """Wardbell's, by their algorithms."""
    keys = service.call("/fhir/.well-known/jwks.json")["keys"]
    return {key["alg"]: public_pem(jwt.PyJWK(key).key) for key in keys}


def ask_for_token(base, client, key, algorithm, scope, **changes):
    url = HTTP.get(f"{base}/.well-known/smart-configuration").json()["token_endpoint"]
    claims = {"iss": client, "sub": client, "aud": url, "exp": int(time.time()) + 240, "jti": str(uuid.uuid4())}
    assertion = jwt.encode(claims | changes, key, algorithm, {"kid": "one"})
    form = {"grant_type": "client_credentials", "client_assertion_type": ASSERTION_TYPE, "client_assertion": assertion}
    return HTTP.post(url, data=form | {"scope": scope})


def authorization(reply):
    return {"Authorization": f"Bearer {reply.raise_for_status().json()['access_token']}"}
