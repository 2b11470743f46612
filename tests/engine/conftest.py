import pytest

from uq_service.aero.engine.engine_data import EngineData
from uq_service.study.builtins._engine import read_engine


@pytest.fixture(scope="session")
def engine():
    return read_engine()


@pytest.fixture
def entries(engine):
    """The assumed engine file, as a mapping to change."""
    return engine.model_dump(exclude_unset=True)


@pytest.fixture
def one_part(entries):
    """An engine of one part whose every flight weighs exactly 1, so that it simply renews."""

    def one_part(lives, *, maintenance=None, inspections=None, random_events=None, **part):
        mode = {"activation_temperature": 0, **lives}
        return EngineData.read(
            entries
            | {
                "parts": {
                    "vane": {"module": "hpt", "gas": "TET", "price": 1000, "oxidation": mode} | part
                },
                "features": {},
                "inspections": inspections or {},
                "random_events": random_events or {},
                "operator": entries["reference"] | {"cycles_per_year": 1000},
                "maintenance": {"tet_margin": 50, "speed_margin": 0.1, "build_margin": 0.5}
                | (maintenance or {}),
                "costs": {"visit_cost": 0, "interest_rate": 0.1},
            }
        )

    return one_part
