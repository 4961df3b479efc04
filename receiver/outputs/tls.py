"""TLS for a connection that the station makes."""

import ssl

from dsp.errors import InputError
from receiver.config.outputs import Certified


def client_context(spec: Certified) -> ssl.SSLContext:
    """Return a context that checks the server's certificate and name, or raise `InputError`."""
    files = str(spec.ca_file)
    try:
        context = ssl.create_default_context(cafile=spec.ca_file)
        if spec.ca_file:
            # Python 3.13 demands extensions that a CA from a plain `openssl req -x509` lacks.
            # The chain, the dates and the name are checked all the same.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if spec.cert_file:
            files = " with ".join(str(one) for one in (spec.cert_file, spec.key_file) if one)
            context.load_cert_chain(spec.cert_file, spec.key_file, password=b"")
    except ssl.SSLError:
        raise InputError(f"{files}: not a PEM certificate, or not its unencrypted key") from None
    except OSError as error:
        raise InputError(f"{files}: cannot read: {error.strerror}") from None
    return context
