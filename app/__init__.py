"""The HTTP API, the command line and the page."""

from saddled import aliases

aliases.defer(__name__)
