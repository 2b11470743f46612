"""An FMU's variables, read without FMPy, whose import is too slow for `uq check`."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from uq_service.errors import InputError

_MOST_DESCRIPTION_BYTES = 200 * 2**20
_MOST_UNPACKED_BYTES = 8 * 2**30
_REAL = ("Real", "Float32", "Float64")
_NOT_NUMBERS = ("String", "Binary", "Clock")


@dataclass(frozen=True)
class Variable:
    type: str
    unit: str
    settable: bool
    array: bool

    @property
    def real(self) -> bool:
        return self.type in _REAL

    @property
    def number(self) -> bool:
        return self.type not in _NOT_NUMBERS and not self.array


@dataclass(frozen=True)
class Description:
    variables: dict[str, Variable]
    #: The attributes of DefaultExperiment.
    experiment: dict[str, float]
    interfaces: tuple[str, ...]
    #: The folders under `binaries`.
    platforms: tuple[str, ...]


def describe(path: Path) -> Description:
    """Read modelDescription.xml of FMI 1, 2 or 3."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if (
                archive.getinfo("modelDescription.xml").file_size > _MOST_DESCRIPTION_BYTES
                or sum(member.file_size for member in members) > _MOST_UNPACKED_BYTES
            ):
                raise ValueError("it unpacks to over 8 GB, or its description to over 200 MB")
            root = ElementTree.fromstring(archive.read("modelDescription.xml"))
        default = root.find("DefaultExperiment")
        times = {} if default is None else default.attrib
        experiment = {name: float(value) for name, value in times.items()}
    except KeyError:
        raise _not_an_fmu(path, "it has no modelDescription.xml") from None
    except (OSError, ValueError, RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error) as e:
        raise _not_an_fmu(path, str(e)) from None
    first_version = root.get("fmiVersion") == "1.0"
    if first_version:
        interfaces = ["ModelExchange" if root.find("Implementation") is None else "CoSimulation"]
    else:
        interfaces = [n for n in ("CoSimulation", "ModelExchange") if root.find(n) is not None]
    if not interfaces:
        raise _not_an_fmu(path, "it offers neither co-simulation nor model exchange")
    units = {
        declared.get("name", ""): inner.get("unit", "")
        for declared in root.iterfind("TypeDefinitions/*")
        for inner in declared.iter()
        if inner.get("unit")
    }
    folders = (member.filename.split("/") for member in members if not member.is_dir())
    return Description(
        {
            element.get("name", ""): _variable(element, units, first_version)
            for element in root.iterfind("ModelVariables/*")
        },
        experiment,
        tuple(interfaces),
        tuple(sorted({parts[1] for parts in folders if parts[0] == "binaries" and parts[2:]})),
    )


def _variable(element: ElementTree.Element, units: dict[str, str], first_version: bool) -> Variable:
    typed = element[0] if element.tag == "ScalarVariable" and len(element) else element
    causality = element.get("causality", "local")
    exact = causality in ("input", "parameter", "structuralParameter")
    if first_version:
        exact = exact or "start" in typed.attrib
    initial = element.get("initial", "exact" if exact else "calculated")
    return Variable(
        type=typed.tag,
        unit=typed.get("unit") or units.get(typed.get("declaredType", ""), ""),
        settable=initial == "exact" and element.get("variability") != "constant",
        array=element.find("Dimension") is not None,
    )


def _not_an_fmu(path: Path, cause: str) -> InputError:
    return InputError(f"'{path.name}' is not a usable FMU: {cause}. Export it again.")
