"""What can go wrong with someone else's service."""

from __future__ import annotations

from pathlib import Path

from ..standard.messages import UserError, tr


class CancelledError(Exception):
    """The user cancelled the work."""


class ServiceError(UserError):
    """The service did not give what was asked."""


class UnreachableError(ServiceError):
    """No other request to this service would fare better just now."""


class TooLargeError(UnreachableError):
    """The answer is past our limit."""


class ConnectError(UnreachableError):
    """The request never reached the service."""


class PassingError(UnreachableError):
    """The same request may well work in a moment."""

    def __init__(self, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class LoginError(ServiceError):
    """The service wants a login or a key, or another one."""


class RefusedError(ServiceError):
    """The service understood the request, and answered with an exception report."""


class FeatureFileError(UserError):
    """The file holds features, where capabilities were expected."""


def unreadable_file(path: Path, error: Exception) -> UserError:
    reason = getattr(error, "strerror", None) or error
    return UserError(
        tr("Cannot read the file {path} ({reason}). Check the name.", path=path, reason=reason)
    )
