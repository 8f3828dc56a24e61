"""Writes the BPF object as a C array: embed.py OBJECT SOURCE"""

import sys
from pathlib import Path


def main(object_file: str, source_file: str) -> None:
    data = Path(object_file).read_bytes()
    rows = (",".join(map(str, data[start : start + 32])) for start in range(0, len(data), 32))
    Path(source_file).write_text(
        "_Alignas(8) const unsigned char curfew_bpf_object[] = {\n"
        + ",\n".join(rows)
        + "};\nconst unsigned long curfew_bpf_object_size = sizeof curfew_bpf_object;\n"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
