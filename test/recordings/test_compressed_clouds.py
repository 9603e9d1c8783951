"""point_cloud_transport's clouds."""

import gzip
import zlib

import numpy as np
import pytest
import zstandard

from learned_odom.sensors.messages import COMPRESSED_CLOUD
from test import forms
from test.drives import street
from test.groups import assert_same_groups, groups_of


def bag_of(folder, *transports):
    """Each transport is a format and its encoder."""
    entries = []
    for topic, time_ns, message in forms.messages(street(1.0)):
        if topic != "/points":
            entries.append((topic, time_ns, message))
            continue
        layout = {k: v for k, v in vars(message).items() if k != "data" and k[0] != "_"}
        for name, encode in transports:
            data = np.frombuffer(encode(message.data.tobytes()), np.uint8)
            packed = forms.TYPES[COMPRESSED_CLOUD](**layout, compressed_data=data, format=name)
            entries.append((f"/points/{name}", time_ns, packed))
    return forms.bare_mcap(folder / "bag", entries)


@pytest.mark.parametrize(
    "transport", [("zstd", zstandard.compress), ("zlib", gzip.compress), ("zlib", zlib.compress)]
)
def test_zstd_and_zlib_give_the_clean_groups_also_beside_another_transport(transport, tmp_path):
    groups, notes = groups_of(bag_of(tmp_path, ("draco", lambda _: b"DRACO"), transport))
    assert_same_groups(groups, street(1.0))
    assert not notes.warnings


@pytest.mark.parametrize(
    ("transport", "cause"),
    [
        (("draco", lambda _: b"DRACO"), "compressed with 'draco'"),
        (("zstd", bytes), "zstd cloud is damaged"),
        (("zlib", lambda data: gzip.compress(data)[:900]), "does not fit"),
    ],
)
def test_a_cloud_that_cannot_be_decompressed_gets_its_cause(transport, cause, tmp_path):
    groups, notes = groups_of(bag_of(tmp_path, transport))
    assert not groups and cause in notes.warnings["skipped: unreadable"]
