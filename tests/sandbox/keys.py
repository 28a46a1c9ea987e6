"""Throwaway RSA keys and certificates, each made once a process and removed at exit."""

import atexit
import base64
import datetime
import functools
import ipaddress
import shutil
import ssl
import tempfile
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import (
    Encoding, NoEncryption, PrivateFormat, PublicFormat)

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "127.0.0.2", "127.0.0.3")


@functools.cache
def rsa_key(name):
    """The 2048-bit key of this name."""
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def private_text(key, pem=True):
    """PKCS#8, as PEM or as bare Base64."""
    data = key.private_bytes(
        Encoding.PEM if pem else Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    return (data if pem else base64.b64encode(data)).decode()


def public_text(key, pem=True):
    """A private key's SubjectPublicKeyInfo, as PEM or as bare Base64."""
    data = key.public_key().public_bytes(
        Encoding.PEM if pem else Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return (data if pem else base64.b64encode(data)).decode()


class Certificate(NamedTuple):
    """Paths of a certificate, its key and its issuer's certificate."""

    certificate: str
    key: str
    ca: str

    def server_context(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.certificate, self.key)
        return context


class Authority:
    """A certificate authority; `file` is the path of its certificate.

    One with a `parent` is an intermediate, and what it issues has the chain in the same file.
    """

    def __init__(self, name, parent=None, days=30):
        self._directory = Path(tempfile.mkdtemp(prefix="idmux-ca-"))
        atexit.register(shutil.rmtree, self._directory, ignore_errors=True)
        self._name = _subject(f"idmux {name} test authority")
        self._key = ec.generate_private_key(ec.SECP256R1())
        self.file = (parent or self)._sign(
            self._name, self._key, x509.BasicConstraints(True, None), days)
        self._chain = Path(self.file).read_text() + parent._chain if parent else ""

    def issue(self, *names, expired=False, days=30):
        """A new certificate, good for servers and clients, for these host names and addresses."""
        key = ec.generate_private_key(ec.SECP256R1())
        alternatives = x509.SubjectAlternativeName(map(_general_name, names))
        path = self._sign(_subject(names[0]), key, alternatives, days=-1 if expired else days)
        Path(path).write_text(Path(path).read_text() + self._chain)
        Path(path + ".key").write_text(private_text(key))
        return Certificate(path, path + ".key", self.file)

    def _sign(self, subject, key, extension, days):
        now = datetime.datetime.now(datetime.timezone.utc)
        signed = (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(self._name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(days=2))
            .not_valid_after(now + datetime.timedelta(days=days))
            .add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
            .sign(self._key, hashes.SHA256()))
        path = self._directory / f"{signed.serial_number:x}.pem"
        path.write_bytes(signed.public_bytes(Encoding.PEM))
        return str(path)


def _subject(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def _general_name(name):
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


@functools.cache
def authority(name="trusted"):
    return Authority(name)


@functools.cache
def certificate(kind="trusted"):
    """`trusted` passes a check against authority().file; the other kinds each fail it."""
    if kind == "wrong_host":
        return authority().issue("elsewhere.invalid")
    if kind == "untrusted":
        return authority("untrusted").issue(*LOOPBACK_NAMES)
    if kind in ("trusted", "expired"):
        return authority().issue(*LOOPBACK_NAMES, expired=kind == "expired")
    raise ValueError(f"{kind!r} is not trusted, wrong_host, untrusted or expired")
