"""TLS for the page. Browsers give a phone's position only to a page that has it."""

import os
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dsp.errors import InputError
from receiver.config.outputs import Web

_DAYS = 800  # Apple's browsers take none that lasts longer than 825.


def server_context(spec: Web, own: Path) -> ssl.SSLContext | None:
    """Return a context with the user's certificate, or with one that is made and kept in `own`."""
    if not spec.secure:
        return None
    context, path = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), spec.cert_file or own
    try:
        if not spec.cert_file and not _is_current(own):
            partial = own.with_suffix(".partial")
            with open(
                partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)
            ) as file:
                file.write(_self_signed(spec))
            partial.replace(own)
        context.load_cert_chain(path, spec.key_file, password=b"")
    except ssl.SSLError:
        raise InputError(f"{path}: not a PEM certificate with its unencrypted key") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return context


def _is_current(path: Path) -> bool:
    from cryptography import x509

    try:
        return x509.load_pem_x509_certificate(path.read_bytes()).not_valid_after_utc > datetime.now(
            UTC
        )
    except (FileNotFoundError, ValueError):
        return False


def _self_signed(spec: Web) -> bytes:
    from ipaddress import ip_address

    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    from receiver.outputs.web.address import lasting_name, own_addresses

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Gonio station")])
    hosts = ["localhost", lasting_name(), *spec.hosts]
    names: list[x509.GeneralName] = [x509.DNSName(one) for one in hosts if one.isascii()]
    names += [x509.IPAddress(ip_address(one)) for one in ["127.0.0.1", *own_addresses()]]
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=_DAYS))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    return certificate.public_bytes(pem) + key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, plain
    )
