"""The earlier name for `read_manifest` of a list."""

from arraytecc.corpora.manifest import read_manifest

read_manifests = read_manifest
