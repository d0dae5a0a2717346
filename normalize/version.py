"""The release number. It is part of every cache fingerprint, so a new release redoes cached work."""

VERSION = "0.4.1"
