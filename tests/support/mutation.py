"""Damage a good sample in ways that get past its first line."""

import re

AWKWARD = [
    each.encode()
    for each in (
        *"0 -1 1e308 -1e308 1e999 1e-320 NaN inf 0.5 4096 99999999999999999999 9999-12-31 0001 ² ٣ * .. "
        'null true [] {} [[]] "" "a" \' ( ) , / : % %00 %0D%0A %FF \\ud800 &#0; &amp; <a/> ä 𝄞 EPSG:0 '
        "EPSG:4326 EPSG:4978 EPSG:3900 CRS:84 geometry fid".split(),
        "",
        " ",
        "9" * 5000,
        "1," * 300,
    )
]
_TOKEN = re.compile(rb'"[^"<>]{0,80}"|[\w.+-]+|.', re.DOTALL)
_LEAF = re.compile(rb"<([\w:]+)[^<>]*(?:/>|>[^<>]*</\1>)")
_VALUE = re.compile(
    rb'(?<==)[^&"<>]*(?=&|$)|(?<=>)[^<>]+(?=</)|(?<==")[^"]*|(?<=: )[^,{}\[\]]+|[\d.]+'
)


def mutated(data, random):
    """Change one value, token or element."""
    pattern = random.choice((_VALUE, _VALUE, _VALUE, _LEAF, _TOKEN))
    found = list(pattern.finditer(data)) or list(_TOKEN.finditer(data))
    if not found:
        return random.choice(AWKWARD)
    old = random.choice(found)
    awkward = random.choice(AWKWARD)
    new = random.choice((awkward, awkward, awkward, random.choice(found)[0], old[0] * 2, b""))
    return data[: old.start()] + new + data[old.end() :]
