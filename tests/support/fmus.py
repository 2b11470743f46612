"""FMUs built from C in the tests."""

import zipfile
from pathlib import Path

import fmpy
from support.simulators import compile_c, write


def pack(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def build_fmu(folder, source, description, platform=fmpy.platform, unused=()):
    """The source's stem is the model's identifier. Of `unused`, those that it lacks fail."""
    absent = "".join(f"__attribute__((weak)) int {name}() {{ return 3; }}\n" for name in unused)
    options = ["-shared", "-fPIC", f"-I{Path(fmpy.__file__).with_name('c-code')}"]
    library = compile_c(source, folder / "library", write(folder / "absent.c", absent), *options)
    binary = f"binaries/{platform}/{source.stem}{fmpy.sharedLibraryExtension}"
    members = {"modelDescription.xml": description, binary: library.read_bytes()}
    return str(pack(folder / f"{source.stem}.fmu", members))
