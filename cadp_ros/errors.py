"""The errors that users meet."""


class InputError(ValueError):
    """Bad input. The message names the key, file or topic, and the cure."""


class NoCertificateError(Exception):
    """The input is well formed, but no certificate exists. The message says what to relax."""
