"""Certificates and credentials for an OPC UA session."""

import os
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from mpc_service.connectors.opcua.tags import KEY_PASSWORD, PASSWORD, USER, Security
from mpc_service.errors import InputError

_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_FILE_BYTES = 2**20


class Identity:
    """Who the bridge is, and which server it trusts. `directory` is where the file names count from."""

    def __init__(self, security: Security, directory: Path) -> None:
        self._security, self._directory = security, directory
        self._user = os.environ.get(USER)
        self._password = os.environ.get(PASSWORD)
        if self._password and not self._user:
            raise InputError(f"{USER}: must be set, since {PASSWORD} is")
        if self._password and security.mode != "sign_and_encrypt":
            raise InputError(f"security.mode: must be sign_and_encrypt to send {PASSWORD}, got {security.mode}")
        self._policy = getattr(
            security_policies, f"SecurityPolicy{'None' if security.mode == 'none' else security.policy}"
        )
        if security.mode == "none":
            return
        self._own = self._certificate("certificate")
        self._server = self._certificate("server_certificate")
        self._key = self._private_key()
        names = [each.value for each in self._own.extensions if isinstance(each.value, x509.SubjectAlternativeName)]
        if not (uris := [uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)]):
            raise InputError("security.certificate: has no URI among its subject alternative names; OPC UA needs one")
        self._uri = uris[0]

    async def apply(self, client: Client) -> None:
        """Set up a client that has not connected yet."""
        if self._user:
            client.set_user(self._user)
            client.set_password(self._password or "")
        if self._security.mode == "none":
            return
        for key, certificate in (("certificate", self._own), ("server_certificate", self._server)):
            first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
            if not first <= datetime.now(UTC) <= last:
                raise InputError(f"security.{key}: is valid only from {first:%Y-%m-%d} to {last:%Y-%m-%d}")
        client.application_uri = self._uri
        # Given no server certificate, asyncua would trust whichever one it is shown.
        own, server = (each.public_bytes(serialization.Encoding.DER) for each in (self._own, self._server))
        await client.set_security(self._policy, own, self._key, None, server, _MODES[self._security.mode])

    def mismatch(self, endpoints: Sequence[ua.EndpointDescription]) -> str | None:
        """Why a server that offers `endpoints` cannot be used, if they show it."""
        wanted = _MODES[self._security.mode], self._policy.URI
        offered = {(each.SecurityMode, each.SecurityPolicyUri): each for each in endpoints}
        if wanted not in offered:
            names = {mode: name for name, mode in _MODES.items()}
            ways = (f"{names.get(mode)} ({str(uri).rpartition('#')[2].replace('_', '')})" for mode, uri in offered)
            return f"security: the server offers only {', '.join(ways)}"
        if self._security.mode == "none":
            return None
        shown = uacrypto.x509_from_der(offered[wanted].ServerCertificate)  # type: ignore[no-untyped-call]
        if shown is None or shown == self._server:
            return None
        digest = shown.fingerprint(hashes.SHA256()).hex()
        return f"security.server_certificate: the server presents another certificate, with SHA-256 {digest}"

    def distrust(self, failure: Exception) -> str | None:
        """What to do, if a server that offers this security has turned it down over the bridge's certificate.

        Most servers give no reason to a client that they do not trust, or one that asyncua cannot read.
        """
        reason = type(failure).__name__ if isinstance(failure, ua.UaStatusCodeError) else ""
        about_trust = reason.startswith(("BadCertificate", "BadSecurityChecks")) or not reason
        if self._security.mode == "none" or isinstance(failure, TimeoutError) or not about_trust:
            return None
        return (
            f"the server refused the secure session{f' ({reason})' * bool(reason)}. Most likely it does not trust "
            f"the bridge yet: have its administrator put {self._security.certificate}, with the SHA-1 thumbprint "
            f"{self._own.fingerprint(hashes.SHA1()).hex()}, in its trust list. It may be among the rejected ones now"
        )

    def _read(self, key: str) -> bytes:
        path = self._directory / getattr(self._security, key)
        try:
            with path.open("rb") as file:
                return bytes(file.read(_FILE_BYTES))
        except (OSError, ValueError) as failure:
            raise InputError(f"security.{key}: {path}: {getattr(failure, 'strerror', failure)}") from None

    def _certificate(self, key: str) -> x509.Certificate:
        content = self._read(key)
        load = x509.load_pem_x509_certificate if b"-----" in content else x509.load_der_x509_certificate
        try:
            certificate = load(content)
        except ValueError:
            raise InputError(f"security.{key}: is not a certificate in PEM or DER") from None
        if not isinstance(certificate.public_key(), RSAPublicKey):
            raise InputError(f"security.{key}: the policy {self._security.policy} needs an RSA key")
        return certificate

    def _private_key(self) -> bytes:
        content = self._read("private_key")
        load = serialization.load_pem_private_key if b"-----" in content else serialization.load_der_private_key
        try:
            key = load(content, os.environ.get(KEY_PASSWORD, "").encode() or None)
        except (ValueError, TypeError):
            raise InputError(f"security.private_key: is not a key in PEM or DER, or {KEY_PASSWORD} is wrong") from None
        if key.public_key() != self._own.public_key():
            raise InputError("security.private_key: is not the key of security.certificate")
        return key.private_bytes(
            serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
